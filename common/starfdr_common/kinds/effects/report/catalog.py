"""A meta-analysis in GWAS-SSF, the layout that the GWAS Catalog takes."""

from __future__ import annotations

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import as_series
from starfdr_common.base.errors import OptionError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.stats.genome import (
    CHROMOSOMES,
    CODES,
    MT,
    X,
    Y,
    are_human,
    lettered,
)
from starfdr_common.kinds.effects.stats.variants import ALLELES, PLACE, place_keys
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import Block, Part, Table

_NUMBERS = np.zeros(CODES, dtype=np.uint8)  # Of each chromosome in the Catalog, or 0.
_NUMBERS[[*range(23), X, Y, MT]] = range(26)


def gwas_ssf(shared: SharedRows, hypotheses: int) -> tuple[Table, str | None]:
    """Return the table along the genome, and what completes "It" if that lacks anything."""
    columns = shared.columns
    if not columns.keys() >= {*ALLELES, *PLACE}:
        raise OptionError("GWAS-SSF needs chromosomes, positions and alleles. Drop --layout.")
    if shared.height < hypotheses:
        raise OptionError("GWAS-SSF needs every variant. Run it again with --all-rows.")
    check_not_forked("polars")
    texts = {name: as_series(columns[name]) for name in ("id", "chromosome", *ALLELES)}
    codes = {name: code for code, name in CHROMOSOMES.items()}
    chromosomes = texts["chromosome"].replace_strict(codes, default=0, return_dtype=pl.UInt8)
    numbers = _NUMBERS[lettered(chromosomes.to_numpy(), columns["position"])]
    if not are_human(chromosomes.to_numpy()):
        raise OptionError("GWAS-SSF is for human chromosomes. Drop --layout.")
    is_kept = numbers > 0
    for name in ALLELES:
        is_kept &= texts[name].str.contains("^[ACGT]+$").to_numpy()
    if has_frequencies := "frequency" in columns:
        is_kept &= ~np.isnan(columns["frequency"])
    if not len(kept := np.flatnonzero(is_kept)):
        raise OptionError("No variant has a position and two alleles in letters. Drop --layout.")
    kept = kept[place_keys(numbers[kept], columns["position"][kept]).argsort(kind="stable")]

    def block(part: slice) -> Block:
        rows = kept[part]
        block: Block = {
            "chromosome": numbers[rows],
            "base_pair_location": columns["position"][rows],
        }
        block |= {name: texts[name].gather(rows) for name in ALLELES}
        block |= _statistics(columns, rows)
        block["rsid"] = texts["id"].gather(rows).str.extract(r"^(rs\d+)$")
        if "n" in columns:
            block["n"] = columns["n"][rows].round().astype(np.int64)
        return block

    lacks = [] if has_frequencies else ["has no frequencies, which the Catalog asks for"]
    if dropped := shared.height - len(kept):
        needs = "a position, a frequency or alleles in letters"
        lacks.append(f"leaves out {counted(dropped, 'variant')} without {needs}")
    return Table([Part(len(kept), block)], missing="#NA"), ", and ".join(lacks) or None


def _statistics(columns: Block, rows: Ints) -> Block:
    def numbers(name: str) -> Floats:
        return columns[name][rows] if name in columns else np.full(len(rows), np.nan)

    effect = {"beta": numbers("effect")} if "se" in columns else {"z-score": numbers("z")}
    return effect | {
        "standard_error": numbers("se"),
        "effect_allele_frequency": numbers("frequency"),
        "p_value": 10.0 ** columns["log10_p"][rows],
        "log10_p": columns["log10_p"][rows],
    }
