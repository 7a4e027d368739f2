"""The columns of a meta-analysis: those that the center stores, and those that follow from them."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from starfdr_common.base.cells import Cells, polars_pays
from starfdr_common.base.lazy import pl
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import LOGARITHMS, Block
from starfdr_common.stats.heterogeneity import heterogeneity

REACH = NormalDist().inv_cdf(0.975)  # Of a 95% interval, in standard errors.
# Each site's own columns follow, then any kept ones, and last the logarithms of the p-values.
_ORDER = (
    "id effect_allele other_allele effect se ci_low ci_high z p_value q_value sites n cochran_q i2 "
    "p_heterogeneity tau2 direction chromosome position frequency locus lead"
)


class PooledColumns:
    """A function from a slice of the pooled rows to all their columns."""

    def __init__(self, shared: SharedRows) -> None:
        self._shared = shared
        sizes = shared.columns.get("n", np.array([0.5]))
        self._has_whole_sizes = bool(((sizes == sizes.round()) & (sizes < 2**53)).all())

    def __call__(self, rows: slice) -> Block:
        block = self._shared.block(rows)
        if "se" in block:
            block["ci_low"] = block["effect"] - REACH * block["se"]
            block["ci_high"] = block["effect"] + REACH * block["se"]
        logarithms = {log: block.pop(log) for log in LOGARITHMS.values() if log in block}
        block |= {n: 10.0 ** logarithms[log] for n, log in LOGARITHMS.items() if log in logarithms}
        if (cochran_q := block.get("cochran_q")) is not None:
            block["i2"], block["p_heterogeneity"] = heterogeneity(cochran_q, block["sites"])
        block["sites"] = block["sites"].astype(np.int64)
        if self._has_whole_sizes:
            block["n"] = block["n"].astype(np.int64)
        if (directions := self._directions(rows, len(block["id"]))) is not None:
            block["direction"] = directions
        return {name: block[name] for name in _ORDER.split() if name in block} | block | logarithms

    def _directions(self, rows: slice, height: int) -> Cells | None:
        """Return each site's sign in each row: ? where it has none, and * where it is not shown."""
        sites, columns = self._shared.sites, self._shared.columns
        marks = np.full((height, len(sites) + 1), ord("*"), dtype=np.uint8)
        marks[:, -1], is_shown = ord(" "), False
        for at, site in enumerate(sites):
            if name := next((n for n in (f"{site}:effect", f"{site}:z") if n in columns), None):
                values, is_shown = columns[name][rows], True
                codes = (values > 0) + np.uint8(2) * (values < 0) + np.uint8(3) * (values == 0)
                marks[: len(values), at] = np.frombuffer(b"?+-0", np.uint8)[codes]
        if not is_shown:
            return None
        text = marks.tobytes().decode()
        return pl.Series([text[:-1]]).str.split(" ")[0] if polars_pays(height) else text.split()
