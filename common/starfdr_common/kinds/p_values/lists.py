"""A bare list of p-values."""

from dataclasses import replace

from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.p_values.columns.p_value_names import refuse_adjusted
from starfdr_common.kinds.p_values.columns.values import as_p_values, raise_rounded
from starfdr_common.kinds.p_values.dataset import PValueDataset
from starfdr_common.kinds.p_values.options import PValueReadOptions
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.columns.names import STATISTIC_NAMES
from starfdr_common.tables.arrays import NumberList, at_row
from starfdr_common.tables.options import LONE_COLUMN, plain
from starfdr_common.tables.values import fill_missing


def read_list(numbers: NumberList, options: PValueReadOptions) -> Dataset | None:
    name = numbers.name
    is_signed = SIGNED in options.named_kinds or plain(name) in STATISTIC_NAMES
    if not options.p_value and (is_signed or options.expected is not P_VALUES):
        return None
    if options.p_value and not {LONE_COLUMN, name} & set(options.p_value):
        name = options.p_value[0]  # It says what the numbers are, as in LOG10P.
    if not numbers.is_plain:
        column = name or LONE_COLUMN
        return numbers.read_as_column(column, replace(options, p_value=column))
    refuse_adjusted(name)
    values = as_p_values(numbers.floats(options), name, at_row)
    warnings = raise_rounded(values) + fill_missing(values, at_row, options, P_VALUES)
    return PValueDataset(values, warnings=tuple(warnings))
