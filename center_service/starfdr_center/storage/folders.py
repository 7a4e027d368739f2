"""Which folder holds the history of a center that was given no --state.

Centers on one machine must not read each other's runs, and one that restarts must find its own.
So each folder says which center last used it.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

from starfdr_common.base.errors import InputError
from starfdr_common.base.files import prepare_folder, write_file
from starfdr_common.base.locks import lock_folder

FORMAT = 1

_OWNER_FILE = "center.json"


class Owner(NamedTuple):
    """The center that uses a folder. `authority` is a digest of its CA's certificate, if any."""

    authority: str | None
    nodes: list[str]
    listen: str


def _match_score(folder: Path, center: Owner) -> int:
    """Score how well a folder's last owner matches this center: 0 if it is another's folder.

    A center may change its nodes or its address, but not both.
    """
    try:
        stored = json.loads((folder / _OWNER_FILE).read_bytes())
        if stored.pop("format") != FORMAT:
            return 0
        last = Owner(**stored)
    except FileNotFoundError:
        return 1  # No owner was noted.
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return 0
    if last.authority != center.authority:
        return 0
    # Port 0 identifies no center, so it scores less than having the same nodes.
    same_address = 2 if center.listen.endswith(":0") else 4
    by_nodes = 3 if last.nodes == center.nodes else 0
    return by_nodes + same_address if last.listen == center.listen else by_nodes


def _candidates(state: Path, center: Owner) -> Iterator[Path]:
    """Yield the folders that may be this center's, the best match first, and then new ones."""
    numbered = sorted(state.glob("center-[0-9]*"), key=lambda path: (len(path.name), path.name))
    known = {f: _match_score(f, center) for f in (state / "center", *numbered) if f.is_dir()}
    yield from sorted(filter(known.get, known), key=lambda folder: -known[folder])
    for number in count(1):
        folder = state / ("center" if number == 1 else f"center-{number}")
        if folder not in known:
            yield folder


@contextmanager
def own_folder(state: Path, center: Owner) -> Iterator[Path]:
    """Yield this center's folder under `state`, locked against other centers for the block."""
    for folder in _candidates(state, center):
        with lock_folder(prepare_folder(folder, "--state")) as is_alone:
            if is_alone:
                _note_owner(folder, center)
                yield folder
                return


def _note_owner(folder: Path, center: Owner) -> None:
    try:
        write_file(folder / _OWNER_FILE, json.dumps({"format": FORMAT} | center._asdict()).encode())
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Check the disk, or give --state."
        ) from None
