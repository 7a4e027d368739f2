"""What a node or a center keeps for itself is private. Results follow the umask."""

import os

import pytest

from support import network
from support.sites import Sites


@pytest.mark.parametrize("umask", [0o022, 0o007])
def test_modes(tmp_path, no_stillness, umask):
    before = os.umask(umask)
    try:
        with Sites(tmp_path) as sites:
            sites.start(a={"d": {"values": network(1, 200)["n1"], "share_discoveries": True}})
            result = sites.run("d", alpha=0.3)
            result.write_csv(tmp_path / "found.csv")
            result.write_report(tmp_path / "run.html")
            private = [
                "center/runs.sqlite*",
                "a/accounts.book",
                "a/versions",
                "a/*/*.npz",
                "a/*/*.shared",
            ]
            for pattern in private:
                kept = [path for path in tmp_path.glob(pattern) if path.suffix != ".made"]
                assert {path.stat().st_mode & 0o077 for path in kept} == {0}, pattern
    finally:
        os.umask(before)
    for name in ("found.csv", "run.html", f"a/{result.run_id}.csv"):
        assert (tmp_path / name).stat().st_mode & 0o777 == 0o666 & ~umask
