"""A threshold in words: what it is measured in, and what it selects."""

from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import NamedTuple

from starfdr_common.base.text import printable
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.details import SignedDetails
from starfdr_common.reports.listing import few_digits
from starfdr_common.results.summary import Curve, Summary

# For each axis of a curve: the quantity, and its unit. {name} is the column's, and {one} is what
# a site's levels count as 1.
_MEASURES: dict[str, tuple[str, str]] = {
    Axis.SHARE_OF_LARGEST: (
        "relative {name}",
        "as a share of each site's largest magnitude",
    ),
    Axis.RANK: ("rank of {name}", "where each site's largest magnitude ranks at 1"),
    Axis.LEVEL: ("relative {name}", "rounded up, where {one} counts as 1"),
    Axis.SAMPLE: ("relative {name}", "where {one} counts as 1"),
    Axis.MEAN_LEVEL: ("average over the sites", "where {one} counts as 1"),
    Axis.MEAN_UNSIGNED_LEVEL: ("average size over the sites", "where {one} counts as 1"),
    Axis.EVIDENCE: ("combined evidence", "as the logarithm of 1 + likelihood ratio"),
    Axis.SUMMED_LEVELS: ("summed level", "without its sign, with at most 7 from each site"),
    Axis.PRODUCT: (
        "product",
        "of the summed levels in two halves of the sites, without its sign",
    ),
    Axis.SUMMED_SCORES: ("strength", "without its sign, with at most 2.5 from each site"),
    Axis.P_VALUE: ("p-value", "of the sign test across the sites"),
    Axis.KNOCKOFF: (
        "W",
        "a feature's lasso coefficient less its knockoff's, in units of the noise",
    ),
    Axis.SHARE_REMOVED: ("share of the statistics", "counted from the smallest"),
}
# What else a discovery must meet, on the axes that have no sign.
_UNSIGNED: dict[str, str] = {
    Axis.MEAN_UNSIGNED_LEVEL: " A discovery must also pass its sign test.",
    Axis.SUMMED_LEVELS: " Both halves of the sites must also give it the same sign.",
    Axis.PRODUCT: " Both halves must also give it the same sign.",
    Axis.SUMMED_SCORES: " The sites with its sign must also outnumber the others by {at_least}.",
    Axis.P_VALUE: "",
    Axis.SHARE_REMOVED: "",
}
_FOR_EFFECTS = {"greater": " for positive effects", "less": " for negative effects"}


class Measure(NamedTuple):
    quantity: str
    unit: str

    def __str__(self) -> str:
        return f"{self.quantity}, {self.unit}"


def has_strata(result: Summary) -> bool:
    return bool(result.parameters.get("strata", 1) != 1)


def name_of(result: Summary) -> str:
    """Return the statistic's name. Running nodes do not tell the names of their columns."""
    return printable(result.column or ("score" if SignedDetails.of(result).scores else "statistic"))


def measure(result: Summary, axis: str = Axis.THRESHOLD) -> Measure:
    """Return what a curve's axis measures: by default, the statistics themselves."""
    details = SignedDetails.of(result)
    name = name_of(result)
    if axis != Axis.THRESHOLD:
        if details.scores in ("lower", "-log10"):  # A low score has a high magnitude.
            name = f"strength of {name}"
        by_rank = result.parameters.get("quantizer") == "rank"
        one = "each site's top rank" if by_rank else "each site's largest magnitude"
        quantity, unit = _MEASURES.get(axis, (axis, "on the method's own scale"))
        return Measure(quantity.replace("{name}", name), unit.replace("{one}", one))
    if details.scores == "-log10":
        return Measure(f"-log10 of {name}", "where higher is better")
    if details.scores:
        return Measure(name, f"where {details.scores} is better")
    return Measure(name, "in that column's units" if result.column else "in the data's own units")


def measure_of_rows(result: Summary, rows_in: str | None) -> Measure:
    """Return that of the discoveries' statistics. `rows_in` is the method's."""
    if not result.shared:
        return measure(result)
    return measure(result, rows_in or result.curves[0].axis)


def axis_label(result: Summary, curve: Curve) -> str:
    """Return the label of a curve's axis. A curve for negative effects runs over their sizes."""
    quantity, unit = measure(result, curve.axis)
    is_negated = curve.direction == "less" and curve.axis not in _UNSIGNED
    return f"{quantity}{' without its minus sign' if is_negated else ''}, {unit}"


def condition(result: Summary, axis: str, direction: str, cut: float) -> str:
    """Return a condition such as 'W ≥ 0.002268', rounded so that every discovery meets it."""
    details = SignedDetails.of(result)
    quantity = measure(result, axis).quantity
    if axis == Axis.THRESHOLD and details.scores == "-log10":
        return f"{name_of(result)} ≤ {few_digits(10 ** min(-cut, 308), ROUND_CEILING)}"
    if axis == Axis.P_VALUE or (axis == Axis.THRESHOLD and details.scores == "lower"):
        return f"{quantity} ≤ {few_digits(cut, ROUND_CEILING)}"
    above, below = "><" if axis == Axis.SAMPLE else "≥≤"
    if direction == "less" and axis not in _UNSIGNED:
        return f"{quantity} {below} {few_digits(-cut + 0.0, ROUND_CEILING)}"
    return f"{quantity} {above} {few_digits(cut, ROUND_FLOOR)}"


def _cuts(result: Summary) -> list[tuple[Curve, float]]:
    """Return where each direction stopped. A global test selects nothing, and has no threshold."""
    return [(c, c.chosen) for c in result.curves if c.chosen is not None and result.setting != "II"]


def _unit(result: Summary, site: str) -> str:
    return f"stratum of each {site}" if has_strata(result) else site


def threshold(result: Summary) -> str | None:
    """Return the threshold for a reader, in a few digits."""
    if not (cuts := _cuts(result)):
        return None
    if result.thresholds is None:
        return f"Each {_unit(result, 'site')} has a threshold of its own."
    axis, is_both = cuts[0][0].axis, len(result.curves) > 1
    effects = _FOR_EFFECTS if is_both and axis in _UNSIGNED else {}
    conditions = " or ".join(
        condition(result, axis, curve.direction, cut) + effects.get(curve.direction, "")
        for curve, cut in cuts
    )
    is_a_score = axis == Axis.THRESHOLD and SignedDetails.of(result).scores
    unit = "for the winning score" if is_a_score else measure(result, axis).unit
    return f"Threshold, to four digits: {conditions}, {unit}.{_further_condition(result, axis)}"


def _further_condition(result: Summary, axis: str) -> str:
    details = SignedDetails.of(result)
    if axis in _UNSIGNED:
        return _UNSIGNED[axis].format_map(result.parameters)
    if result.setting == "I" and (details.scores or details.knockoffs > 1):
        return " A row that a decoy or knockoff wins is never a discovery."
    return ""


def exact_threshold(result: Summary) -> str | None:
    """Return the threshold with every digit, since a rounded one could select another set."""
    details = SignedDetails.of(result)
    if not (cuts := _cuts(result)):
        return None
    if result.thresholds is None:
        return f"each {_unit(result, 'node')} has its own threshold"
    both, axis = len(result.curves) > 1, cuts[0][0].axis
    values = " and ".join(f"{cut!r} ({c.direction})" if both else repr(cut) for c, cut in cuts)
    if axis != Axis.THRESHOLD:
        notes = "; the signs must pass too" if _UNSIGNED.get(axis) else ""
        return f"threshold {values} ({measure(result, axis)}{notes})"
    if details.scores == "-log10":
        p_values = " and ".join(f"{10 ** min(-cut, 308):.4g}" for _, cut in cuts)
        return f"threshold {values} (-log10 of the score {p_values})"
    unit = f", in the units of {result.column!r}" if result.column else ""
    better = f" (this score or {details.scores})" if details.scores else ""
    return f"threshold {values}{better}{unit}"
