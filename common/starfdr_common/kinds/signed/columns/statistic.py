"""From a table's columns to a signed statistic for each row."""

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import OptionError
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.kinds.signed.origin import Origin
from starfdr_common.kinds.signed.stats.scores import magnitudes
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.formats.numbers import parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.values import fill_missing, refuse_infinite


def finite_column(table: Table, at: int, options: SignedReadOptions) -> Floats:
    values = parse_column(table, at, options.decimal)
    refuse_infinite(values, table.placing(at))
    return values


def statistic_of(
    table: Table, group: list[int], options: SignedReadOptions
) -> tuple[SignedDataset, str]:
    """Return the statistic that a group of columns makes, and its formula.

    It is missing wherever any of them is.
    """
    parts = [finite_column(table, at, options) for at in group]
    names = [repr(table.names[at]) for at in group]

    def first_gap(row: int) -> str:
        gaps = [at for part, at in zip(parts, group, strict=True) if not np.isfinite(part[row])]
        return table.where(row, (gaps or group)[0])

    values, formula, origin, shown = parts[0], names[0], Origin(), None
    if options.paired:
        with np.errstate(over="ignore"):
            values, formula, origin = parts[0] - parts[1], " - ".join(names), Origin(paired=True)
        refuse(np.isinf(values), first_gap, "the difference overflows. Rescale both columns.")
    elif options.target is not None:
        values, shown = _contest(parts, options.lower_is_better)
        formula = f"target {names[0]} against {', '.join(names[1:])}"
        origin = Origin(len(parts) - 1, "lower" if options.lower_is_better else "higher")
    elif options.knockoffs:
        values = _from_kappa(table, group, parts, options.knockoffs)
        formula = f"{names[1]} where {names[0]} is 0, else its negative"
        origin = Origin(knockoffs=options.knockoffs)
    warnings = fill_missing(values, first_gap, options, SIGNED)
    return SignedDataset(values, warnings=tuple(warnings), origin=origin, shown=shown), formula


def _contest(scores: list[Floats], lower_is_better: bool) -> tuple[Floats, Floats]:
    """Return the signed magnitudes and the signed scores of each target against its best decoy."""
    pick = np.minimum if lower_is_better else np.maximum
    target, rival = scores[0], pick.reduce(scores[1:])
    best = pick(target, rival)
    signs = np.where(target == rival, 0.0, np.where(best == target, 1.0, -1.0))
    sizes = magnitudes(best, lower_is_better)
    with np.errstate(all="ignore"):
        shown = np.where(best > 0, -np.log10(best), sizes) if lower_is_better else best
    # A stored decision is pinned to a digest of these bits, where a tie of p-values is -0.
    ties = -0.0 if lower_is_better else 0.0
    values = np.where((target == rival) & (best < 1), ties, signs * sizes)
    return values, np.nan_to_num(signs * shown) + 0.0


def _from_kappa(table: Table, group: list[int], parts: list[Floats], knockoffs: int) -> Floats:
    kappa, tau = parts
    refuse(
        ~np.isnan(kappa) & ((kappa % 1 != 0) | (kappa < 0) | (kappa > knockoffs)),
        table.placing(group[0]),
        f"with --knockoffs {knockoffs}, kappa must be 0 for the original or 1 to {knockoffs} for "
        "a knockoff. Check their number.",
    )
    refuse(tau < 0, table.placing(group[1]), "tau must not be negative. Check the column.")
    # Too large an M would raise the level, and each knockoff wins as often as any other.
    winners = kappa[(kappa > 0) & (tau > 0)]
    if len(winners) and (winners.max() / knockoffs) ** len(winners) < 1e-6:
        most = int(winners.max())
        raise OptionError(
            f"knockoffs win {len(winners):,} of its rows, but kappa is never above {most}, so "
            f"there are not {knockoffs} of them. Give --knockoffs {most}."
        )
    return np.where(np.isnan(kappa), np.nan, np.where(kappa == 0, tau, -tau))
