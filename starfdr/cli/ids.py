"""The command `ids`, which writes one site's list of ids, or the ids that all lists share."""

from pathlib import Path
from typing import Annotated

import polars as pl

from starfdr.cli.flags import argument, option, with_flags
from starfdr.display import terminal
from starfdr.outputs import check_writable
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import write_file
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.stats.matching import match
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.tables.formats import id_list
from starfdr_node.reader import read_as_shared, read_id_list

_EXTRA_COLUMNS = {"effect_allele": "alleles", "position": "places"}


@with_flags(first=("output", "id"), without={"split_by"})
def ids(
    files: Annotated[
        list[Path], argument("Your data file, or every site's list from this command.", "FILE")
    ],
    output: Annotated[Path, option("Where to write the list.", "FILE")],
    reading: ReadOptions,
) -> None:
    check_writable(output, "--output", files)
    # The first list sets the alleles. Sorting keeps the order of the arguments from mattering.
    ordered = sorted(set(files), key=lambda path: (path.name, path))
    lists = {str(path): _read_list(path, reading) for path in ordered}
    matching = match(lists.items())
    common = matching.listed.filter(matching.holders == len(lists))
    if common.is_empty():
        raise InputError("No id stands in all files. Check --id, and the ids' spelling and case.")
    try:
        write_file(output, id_list.written(common))
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Check --output.") from None
    more = [words for name, words in _EXTRA_COLUMNS.items() if name in common.columns]
    also = f", with their {' and '.join(more)}" if more else ""
    terminal.say(f"Wrote {counted(len(common), 'id')} to {output}{also}. It holds no statistic.")
    if len(lists) == 1:
        terminal.say("These ids leave your site if you send it. Then run this on all sites' lists.")
        return
    for name, site in matching.sites.items():
        mismatched = site.left_out.get("other-alleles", 0)
        cause = f", {mismatched:,} of them for their alleles" if mismatched else ""
        terminal.say(f"Of those in {name}, it leaves out {site.size - len(common):,}{cause}.")
    terminal.say("Give every site this same file as `hypotheses`. The center can learn its ids.")


def _read_list(path: Path, reading: ReadOptions) -> pl.DataFrame:
    """Return the ids in a list or a data file, with any alleles and positions."""
    if (listed := read_id_list(path)) is not None:
        return listed
    try:
        dataset = read_as_shared(path, reading)[0]
    except InputError as error:
        raise InputError(
            f"{error}\nThis command takes a data file of effects or signed statistics, or a list "
            "that it wrote itself."
        ) from None
    for warning in dataset.warnings:
        terminal.warn(warning)
    try:
        return dataset.id_list()
    except InputError as error:
        raise InputError(f"{path} {error}") from None
