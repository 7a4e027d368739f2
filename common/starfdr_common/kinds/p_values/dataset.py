"""A node's p-values."""

from __future__ import annotations

import numpy as np

from starfdr_common.base.errors import InputError
from starfdr_common.base.lazy import pl
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.p_values.stats.bh import looks_filtered


class PValueDataset(Dataset):
    @property
    def kind(self) -> DataKind:
        return P_VALUES

    def doubts_about(self, view: View) -> list[str]:
        return ["filtered"] if looks_filtered(view.ranked.magnitudes, view.size) else []

    def id_list(self) -> pl.DataFrame:
        raise InputError(
            "holds p-values, which need no list of ids. If it also holds effects, name their "
            "columns with --effect and --se."
        )

    def counts(self, view: View) -> dict[str, int]:
        return {
            "left_out": len(self.values) - view.size,
            "at_most_0.05": int(np.count_nonzero(self.values <= 0.05)),
            "zero": view.ranked.zeros,
        }

    def remark(self) -> str:
        if not self.has_second_kind:
            return ""
        return "It also holds effects. --effects shows how meta-analysis reads it."


DATASET = PValueDataset
