"""The command `simulate`."""

from pathlib import Path
from typing import Annotated

from starfdr import simulation
from starfdr.cli.flags import option, with_flags
from starfdr.showing import terminal


@with_flags()
def simulate(
    out: Annotated[Path, option("The folder for the CSV files and the figures.", "DIR")],
    given: simulation.StudyOptions,
) -> None:
    with terminal.progress("Starting") as update:

        def on_progress(done: int, total: int) -> None:
            update(f"Simulating: {done:,} of {total:,} batches.")

        written = simulation.simulate(out, **given.keywords(on_progress=on_progress))
    for path in written:
        terminal.say(f"Wrote {path}")
