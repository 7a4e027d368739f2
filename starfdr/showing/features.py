"""The features of a joint model, as a small table and as a CSV file."""

from collections.abc import Sequence
from pathlib import Path

from starfdr_common.base.files import packing
from starfdr_common.kinds.signed.report.units import few_digits
from starfdr_common.reports.listing import Listing, short_cell
from starfdr_common.results.discoveries_csv import as_text, csv_lines
from starfdr_common.results.summary import FittedFeature, Summary

FEATURE_COLUMNS = ("id", "coefficient", "stability", "statistic")


def feature_listing(result: Summary, features: Sequence[FittedFeature], most: int) -> Listing:
    found = [one for one in features if one.selected]
    top, statistic = found[:most], "e-value" if result.parameters["draws"] > 1 else "W"
    shown = [
        ("Feature", False, [short_cell(one.id) for one in top]),
        ("coefficient", True, [few_digits(one.coefficient) for one in top]),
        ("stability", True, [f"{one.stability:.0%}" for one in top]),
        (statistic, True, [few_digits(one.statistic) for one in top]),
    ]
    return Listing.of(shown, len(found))


def write_features(path: Path, features: Sequence[FittedFeature]) -> None:
    rows = [
        (as_text(f.id), f.coefficient, f.stability, f.statistic) for f in features if f.selected
    ]
    with packing(path) as stream:
        stream.write(csv_lines([FEATURE_COLUMNS, *rows]))
