"""Comparing effect / se with a table's own z, t, p-value or interval."""

import re
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.effects.columns.effect_names import EffectColumns
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.stats.rounding import rounding_of
from starfdr_common.tables.formats.numbers import numbers_or_missing
from starfdr_common.tables.formats.table import Table

# With fewer degrees of freedom, the p-value of a t near 3.5 is over twice that of a z.
FEW_DEGREES = 60
_SAMPLE = 2000
# Distances between two tests, as the logarithm of their ratio beyond what rounding explains.
_EXACT, _SAME, _CLOSE = 1e-4, 0.002, 0.15


class Comparison(NamedTuple):
    """What the table's own tests show of its other columns.

    With `is_borne_out`, some test agrees with the effects as they are now read. `se_is_of_ratio`
    marks the standard error of a ratio itself, which is that of its logarithm times the ratio.
    """

    is_ratio: bool
    is_borne_out: bool = False
    se_is_of_ratio: bool = False
    p_differs: bool = False
    p_is_one_sided: bool = False
    doubt: str | None = None


class _Range(NamedTuple):
    """The least and the greatest size that each row's number can have had before it was rounded."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, values: Floats) -> "_Range":
        rounding = rounding_of(values)
        return cls(np.maximum(np.abs(values) - rounding, 0), np.abs(values) + rounding)

    def over(self, other: "_Range") -> "_Range":
        return _Range(self.low / other.high, self.high / other.low)

    def logarithm(self) -> "_Range":
        ends = np.log(self.low), np.log(self.high)
        low = np.where(ends[0] * ends[1] <= 0, 0, np.minimum(*np.abs(ends)))
        return _Range(low, np.maximum(*np.abs(ends)))

    def distance(self, other: "_Range", share: float = 0.75) -> float:
        """Return what this share of the rows keep to. Tests near 0 count as 0.2, and so agree."""
        ours, theirs = (np.log(np.maximum(bound, 0.2)) for bound in (self, other))
        gaps = np.maximum(ours[0] - theirs[1], theirs[0] - ours[1]).clip(min=0)
        gaps = gaps[~np.isnan(gaps)]
        return float(np.quantile(gaps.clip(max=100), share, method="higher")) if len(gaps) else 0.0


def reach_of(name: str) -> float:
    """Return how many standard errors an interval reaches to each side, by the name of one end."""
    from scipy.special import ndtri

    level = re.search(r"9[09]", name)
    return float(ndtri(0.5 + int(level[0] if level else 95) / 200))


def compare_tests(table: Table, at: EffectColumns, options: EffectsReadOptions) -> Comparison:
    """Compare effect / se with the table's own tests, on a sample of the rows."""
    sample = table.at(np.arange(0, table.height, table.height // _SAMPLE + 1))

    def column(place: int | None) -> Floats | None:
        return None if place is None else numbers_or_missing(sample, place, options.decimal)

    is_usual = not effect_names.is_another_effect(table, at.effect)
    at_p = at.p_value
    if at_p is None and is_usual and not options.p_value:
        at_p = effect_names.p_value_column(table)
    p_values = _z_of(column(at_p), "" if at_p is None else table.names[at_p])
    if (effect := column(at.effect)) is None:
        z = column(at.z)
        assert z is not None
        return _against_p_values(Comparison(is_ratio=False), _Range.of(z), p_values)
    statistic = column(effect_names.test_column(table) if is_usual else None)
    limits = effect_names.limit_columns(table) if is_usual else None
    low, high = map(column, limits or (None, None))
    could_be_ratio = not (effect <= 0).any() and np.isfinite(effect).any()
    se = column(at.se)
    if (variance := column(at.variance)) is not None:
        se = np.sqrt(variance)
    is_ratio = at.is_ratio
    if could_be_ratio and not is_ratio:
        is_ratio = _signs_show_ratio(effect, statistic) or _limits_show_ratio(effect, low, high)
    if se is None:
        is_seen = is_ratio != at.is_ratio or (low is not None and bool((low < 0).any()))
        return Comparison(is_ratio, is_borne_out=is_seen)

    tests = [] if statistic is None else [_Range.of(statistic)]
    if statistic is not None and not (statistic < 0).any():  # It may be a chi-squared.
        tests.append(_Range(*np.sqrt(tests[0])))
    tests += p_values[:1]
    if not tests and limits and low is not None and high is not None:
        tests = [_test_of_limits(effect, low, high, reach_of(table.names[limits[0]]), is_ratio)]
    if not tests:
        return Comparison(is_ratio)
    errors = _Range.of(se) if variance is None else _Range(*np.sqrt(_Range.of(variance)))
    shown, implied = _best_reading(_Range.of(effect), errors, tests, is_ratio, bool(could_be_ratio))
    shown = _against_p_values(shown, implied, p_values)
    if statistic is not None and not (statistic < 0).any() and (effect < 0).any():
        is_other = min(map(implied.distance, tests[:2])) > _CLOSE
        return shown._replace(doubt="other-test") if is_other else shown
    # DESeq2's stat is effect / se to the last digit. Shrinking both may change few rows of it.
    is_deseq2s = at.se is not None and table.matching("lfcSE") == [at.se]
    if (
        is_deseq2s
        and implied.distance(tests[0], 0.95) > _EXACT
        and (statistic is not None or not shown.doubt)
    ):
        return shown._replace(doubt="shrunken")
    if not p_values and min(map(implied.distance, tests)) > _CLOSE:
        return shown._replace(doubt="other-test")
    return shown


def _z_of(values: Floats | None, name: str) -> list[_Range]:
    """Return the sizes of z that p-values stand for if they are two-sided, and if one-sided."""
    from scipy.special import ndtri

    if values is None or not np.isfinite(values).any():
        return []
    p = _Range.of(values)
    if p_value_names.named_as_log(name):
        p = _Range(10**-p.high, 10**-p.low)
    low, high = (np.where(p.high > 1e-300, bound.clip(max=1), np.nan) for bound in p)
    ends = np.abs([ndtri(low), ndtri(high)])
    one_sided = _Range(np.where((low < 0.5) & (high > 0.5), 0, ends.min(axis=0)), ends.max(axis=0))
    return [_Range(-ndtri(high / 2), -ndtri(low / 2)), one_sided]


def _signs_show_ratio(effect: Floats, statistic: Floats | None) -> bool:
    if statistic is None or not ((statistic < 0) & (effect < 1)).any():
        return False
    return not (statistic * np.log(effect) < 0).any()


def _limits_show_ratio(effect: Floats, low: Floats | None, high: Floats | None) -> bool:
    """Test whether the intervals are symmetric about the logarithms, and not about the effects."""
    if low is None or high is None or (low <= 0).any():
        return False
    rounding = rounding_of(effect) + (rounding_of(low) + rounding_of(high)) / 2
    is_told = (gap := (low + high) / 2 - np.sqrt(low * high)) > 2 * rounding
    is_geometric = np.abs(effect - np.sqrt(low * high)) < gap / 2
    return bool(is_told.any() and is_geometric[is_told].mean() > 0.8)


def _test_of_limits(
    effect: Floats, low: Floats, high: Floats, reach: float, is_ratio: bool
) -> _Range:
    slack = rounding_of(low), rounding_of(high)
    ends = [(low + slack[0], high - slack[1]), (low - slack[0], high + slack[1])]
    widths = [np.log(b / a.clip(min=0)) if is_ratio else b - a for a, b in ends]
    size = _Range.of(effect).logarithm() if is_ratio else _Range.of(effect)
    return size.over(_Range(*(width.clip(min=0) / (2 * reach) for width in widths)))


def _best_reading(
    effect: _Range, se: _Range, tests: list[_Range], is_ratio: bool, could_be_ratio: bool
) -> tuple[Comparison, _Range]:
    """Return the reading of the two columns that the tests bear out, with its effect / se."""
    readings = [] if is_ratio else [(Comparison(is_ratio=False), effect.over(se))]
    if is_ratio or could_be_ratio:
        of_itself = Comparison(is_ratio=True, se_is_of_ratio=True)
        readings.append((Comparison(is_ratio=True), effect.logarithm().over(se)))
        readings.append((of_itself, effect.logarithm().over(se.over(effect))))
    distances = [min(map(implied.distance, tests)) for _, implied in readings]
    best = int(np.argmin(distances))
    if distances[0] <= _SAME or distances[best] > min(distances[0] / 3, _CLOSE):
        best = 0
    shown, implied = readings[best]
    return shown._replace(is_borne_out=distances[best] <= _CLOSE), implied


def _against_p_values(shown: Comparison, implied: _Range, p_values: list[_Range]) -> Comparison:
    if not p_values:
        return shown
    z, distance = p_values[0], implied.distance(p_values[0])
    if distance > _CLOSE and implied.distance(p_values[1]) <= _SAME:
        return shown._replace(p_is_one_sided=True)
    is_clear = z.low >= 5
    if np.count_nonzero(is_clear & (3 * implied.high < z.low)) >= max(is_clear.sum() / 5, 3):
        return shown._replace(doubt="other-test")
    # With v degrees of freedom, z is about t (1 - (t^2 + 1) / 4v).
    inverse_degrees = 4 * (1 - z.high / implied.low) / (implied.low**2 + 1)
    telling = inverse_degrees[
        (implied.low >= 1) & (implied.low <= 5) & np.isfinite(inverse_degrees)
    ]
    is_t = len(telling) > 0 and np.median(telling) > 1 / FEW_DEGREES
    return shown._replace(p_differs=bool(is_t or distance > _CLOSE))


def look_like_ratios(effects: Floats) -> bool:
    """Test whether effects are all positive, and lie on both sides of 1 and near it."""
    sample = effects[:: len(effects) // 10_000 + 1]
    sample = sample[np.isfinite(sample)]
    if len(sample) < 3 or not 0 < sample.min() < 1 < sample.max():
        return False
    low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75])
    return bool(2 / 3 < middle < 3 / 2 and high < (10 if len(sample) > 4 else 1.5) * low)
