"""A bare list of signed statistics."""

from dataclasses import replace

from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.columns.asymmetry import (
    doubts_as_it_stands,
    p_value_evidence,
    refuse_asymmetric,
)
from starfdr_common.kinds.signed.columns.names import STATISTIC_NAMES
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.tables.arrays import NumberList, at_row
from starfdr_common.tables.options import LONE_COLUMN, plain
from starfdr_common.tables.values import fill_missing, is_ranked, refuse_infinite


def read_list(numbers: NumberList, options: SignedReadOptions) -> Dataset:
    """Take any list, since no other kind of data is left to try."""
    name = numbers.name
    if numbers.is_plain:
        refuse_infinite(values := numbers.floats(options), at_row)
        warnings = fill_missing(values, at_row, options, SIGNED)
        dataset: Dataset = SignedDataset(values, warnings=tuple(warnings))
    else:
        dataset = numbers.read_as_column("W", replace(options, column=()))
    is_chosen = SIGNED in options.named_kinds or plain(name) in STATISTIC_NAMES
    doubts = refuse_asymmetric(p_value_evidence(name, dataset.values), options)
    doubts |= doubts_as_it_stands(dataset.values, name or LONE_COLUMN, is_chosen=is_chosen)
    has_moved = not numbers.is_a_series and is_ranked(dataset.values)
    return replace(dataset, doubts={**dataset.doubts, **doubts}, unused_names=has_moved)
