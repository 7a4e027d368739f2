"""Which rows of a table of matches are decoys, and whether it has both kinds."""

import numpy as np

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import InputError
from starfdr_common.stats.symmetry import MANY_OF_ONE_SIGN
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.kinds import labels, tools
from starfdr_node.reading.kinds.tools import Tool
from starfdr_node.reading.options import ReadOptions, plain


def label_column(table: Table, tool: Tool, options: ReadOptions) -> int | None:
    return tools.column(table, tool.label) if options.label is None else table.find(options.label)


def decoy_rows(
    table: Table, tool: Tool, options: ReadOptions, *, all_decoys: bool
) -> tuple[Bools, str]:
    usual, at = tools.column(table, tool.label), label_column(table, tool, options)
    holds_proteins = at is not None and at == usual and "protein" in plain(table.names[at])
    settled = options.decoy_prefix is not None or options.decoy_value is not None
    if options.decoy_file and (at is None or (holds_proteins and not settled)):
        return np.full(table.height, all_decoys), ""
    if at is None:
        marked = (name for name in table.names if labels.is_label_name(name))
        known = f"it is {tool.name} with no decoys. {tool.decoys} " if tool.name else ""
        raise InputError(
            f"{known or 'which rows are decoys? '}Give --decoy-file FILE, or --label "
            f"{next(marked, 'NAME')} if a column marks them."
        )
    if options.decoy_prefix is not None:
        decoys, rule = labels.by_prefix(table, at, [options.decoy_prefix], [options.decoy_prefix])
    elif holds_proteins and not settled:
        decoys, rule = labels.by_prefix(table, at, tool.prefixes, labels.INNER_MARKS)
    else:
        is_usual = at == usual
        decoys, rule = labels.by_value(table, at, options.decoy_value, true_is_target=is_usual)
    if all_decoys and not decoys.all():
        raise InputError(
            f"{table.where(int(decoys.argmin()), at)}: this is a target, in the file of decoys. "
            "Give the targets first, and the decoys as --decoy-file."
        )
    return decoys, rule


def check_both_kinds(
    marked: Bools, scores: Floats, rule: str, tool: Tool, options: ReadOptions
) -> tuple["pb.Doubt.ValueType", ...]:
    """A handful of rows may lack one kind by chance, if the user has said how they are marked."""
    scored = ~np.isnan(scores)
    decoys, count = int((marked & scored).sum()), int(scored.sum())
    if 0 < decoys < count or not count:
        # False targets score like decoys, so zero cannot part the two unless the scores are signed.
        is_signed = 2 * decoys >= MANY_OF_ONE_SIGN and labels.signs_follow(scores, marked)
        return (pb.DOUBT_FEW_TARGETS,) if is_signed else ()
    if count < MANY_OF_ONE_SIGN and (options.label or options.decoy_file):
        return () if decoys else (pb.DOUBT_FEW_DECOYS,)
    if decoys:
        raise InputError(
            f"every row is a decoy ({rule}). Give the targets first, and this file as --decoy-file."
        )
    raise InputError(
        f"it has no decoys (looked for: {rule}), and nothing else can show how many targets "
        f"are false. {tool.decoys} Give --decoy-file FILE if they are in a file of their own, or "
        "--label with --decoy-value or --decoy-prefix if they are marked otherwise."
    )
