"""Fixtures in the stored formats."""

import shutil
import sqlite3
from contextlib import closing

from support import ROOT


def unpacked(name, tmp_path):
    """A copy of a folder of tests/data, with its history as a database."""
    folder = shutil.copytree(ROOT / "tests/data" / name, tmp_path / name)
    with closing(sqlite3.connect(folder / "runs.sqlite")) as db:
        db.executescript((folder / "runs.sql").read_text())
    return folder
