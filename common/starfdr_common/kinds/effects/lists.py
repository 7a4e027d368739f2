"""A bare list of z-scores."""

from __future__ import annotations

from typing import TYPE_CHECKING

from starfdr_common.base.errors import OptionError
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.tables.arrays import NumberList

if TYPE_CHECKING:
    from starfdr_common.tables.formats.table import Table


def read_list(numbers: NumberList, options: EffectsReadOptions) -> Table | None:
    if options.n and not options.z:
        raise OptionError("it is one list of numbers. If they are z-scores, give --z 1.")
    return numbers.as_table(options.z[0]) if options.z else None
