"""A request for a run, as the center holds it from the moment that it arrives."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from starfdr_center.run.options import RunOptions
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.results.ledger import Round


def new_run() -> int:
    """Return a random 64-bit id for a run."""
    return secrets.randbits(64)


@dataclass(frozen=True)
class RunRequest:
    """What is asked, by whom, and when. The deadline counts from the monotonic time `since`."""

    options: RunOptions
    on_round: Callable[[Round], object] | None = None
    analyst: Analyst = UNNAMED
    run: int = field(default_factory=new_run)
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    since: float = field(default_factory=lambda: time.monotonic())
