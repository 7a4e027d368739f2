"""The tools whose tables need more than the names of their columns. docs/gwas.md lists them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.base.text import quoted
from starfdr_common.kinds.effects.columns.effect_names import compact, usual
from starfdr_common.kinds.effects.columns.intervals import with_limits
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.tables.formats.numbers import numbers_or_missing
from starfdr_common.tables.formats.table import Table

_VCF_COLUMNS = "chrom pos id ref alt qual filter info format"
# gwas2vcf calls the sample size SS, and version 1.1 of the specification NS.
_VCF_KEYS = {"ES": "beta", "SE": "se", "LP": "LOG10P", "EZ": "z", "AF": "EAF", "SI": "INFO"}
_VCF_KEYS |= {"SS": "N", "NS": "N", "NC": "N_CASE", "ID": "rsid"}
_SAME_TEST = 0.02  # By so much, two chi-squared statistics may differ through rounding.

_Columns = Mapping[str, pl.Series | Floats | None]


def is_gwas_vcf(table: Table) -> bool:
    return " ".join(map(compact, table.names[:9])) == _VCF_COLUMNS


def in_usual_columns(table: Table, options: EffectsReadOptions) -> Table:
    """Return the table with what a tool has packed into cells, or left implicit, as columns."""
    if is_gwas_vcf(table):
        return _of_vcf(table)
    names = set(map(compact, table.names))

    def numbers(name: str) -> Floats:
        at = list(map(compact, table.names)).index(name)
        return numbers_or_missing(table, at, options.decimal)

    for needed, columns_of in _LAYOUTS.items():
        if names.issuperset(needed.split()):
            with np.errstate(all="ignore"):
                return _with(table, columns_of(table, numbers))
    return with_limits(table)


def _with(table: Table, changed: _Columns) -> Table:
    """Return the table with these columns replaced or added, and without those that are None."""
    cells = dict(enumerate(zip(table.names, table.columns, strict=True)))
    for name, values in changed.items():
        at = next(iter(table.matching(name)), max(cells) + 1)
        if values is None:
            cells.pop(at, None)
        else:
            cells[at] = name, pl.Series(values)
    names, columns = map(list, zip(*cells.values(), strict=True))
    return replace(table, names=names, columns=columns)


def _of_vcf(table: Table) -> Table:
    """Split the fields of a GWAS-VCF's one trait, whose keys may differ from row to row."""
    if len(traits := table.names[9:]) != 1:
        held = f"{len(traits)} traits, {quoted(traits, 5)}" if traits else "no trait"
        raise ColumnError(f"it is a VCF of {held}. Keep one, as with `bcftools view -s NAME`.")
    formats, cells = table.text(8), table.text(9).str.split(":")
    keys = {text: text.split(":") for text in formats.unique().head(1000)}
    table, changed = replace(table, names=table.names[:5], columns=table.columns[:5]), {}
    for key, name in _VCF_KEYS.items():
        if places := {text: held.index(key) for text, held in keys.items() if key in held}:
            at = formats.replace_strict(places, default=None, return_dtype=pl.Int64)
            changed[name] = cells.list.get(at, null_on_oob=True).fill_null(".")
    if not changed.keys() & {"beta", "z"}:
        raise ColumnError("it is a VCF without the field ES or EZ. Give a GWAS-VCF.")
    table = _with(table, changed)
    if not changed.keys() >= {"N", "N_CASE"}:
        return table
    total, cases = (numbers_or_missing(table, table.find(name), ".") for name in ("N", "N_CASE"))
    return _with(table, {"N_CONTROL": total - cases})


_Numbers = Callable[[str], Floats]


def _of_regenie(table: Table, numbers: _Numbers) -> _Columns:
    """Work out the standard error that goes with Firth's test, as --firth-se would have."""
    effects, errors, tests = map(numbers, ("beta", "se", "chisq"))
    differs = np.abs(np.square(effects / errors) - tests) > _SAME_TEST * np.maximum(tests, 1)
    if not (differs := differs & (tests > 0)).any():
        return {}
    table.warnings.append(
        f"in {np.count_nonzero(differs):,} of its rows, SE is not that of Firth's test. It was "
        "worked out from CHISQ, as REGENIE's --firth-se does."
    )
    return {"SE": np.where(differs, np.abs(effects) / np.sqrt(tests), errors)}


def _of_regenie_htp(table: Table, numbers: _Numbers) -> _Columns:
    """Take the model's own effect from Info, since a binary trait's Effect may be a crude one."""
    from scipy.special import ndtri

    info = table.text(table.find("Info"))

    def field(key: str) -> Floats:
        found = info.str.extract(rf"(?:^|;){key}=([^;]*)").cast(pl.Float64, strict=False)
        return found.to_numpy()

    is_linear = table.text(table.find("Model")).str.contains(r"-LR\b").to_numpy()
    printed = np.where(is_linear, numbers("effect"), np.log(numbers("effect")))
    effects = np.where(np.isnan(own := field("REGENIE_BETA")), printed, own)
    # The standard error is that of the test, which with Firth's or the saddlepoint is not Wald's.
    z, errors = -ndtri(numbers("pval") / 2), field("REGENIE_SE")
    errors = np.where((z > 1) & (z < 37) | np.isnan(errors), np.abs(effects) / z, errors)
    dropped = dict.fromkeys(["Effect", "LCI_Effect", "UCI_Effect"])
    sizes = {"N": numbers("numcases")} if is_linear.all() else {}
    taken = {"BETA": effects, "SE": np.where(np.isnan(z), np.nan, errors), "INFO": field("INFO")}
    return {**dropped, **sizes, **taken, "MAC": field("MAC")}


def _of_rvtests_scores(table: Table, numbers: _Numbers) -> _Columns:
    """For a binary trait, a cell holds three figures: of all, the cases and the controls."""
    changed: dict[str, pl.Series | Floats] = {"SE": 1 / numbers("sqrtvstat")}

    def parts(name: str) -> list[pl.Series]:
        at = usual(table, name)
        if at is None or not (cells := table.text(at)).str.contains(":").any():
            return []
        return cells.str.split_exact(":", 2).struct.unnest().get_columns()

    if frequencies := parts("af"):
        changed["AF"] = frequencies[0]
    if all(genotypes := [parts(name) for name in ("nref", "nhet", "nalt")]):
        for group, name in ((1, "N_CASE"), (2, "N_CONTROL")):
            counts = (each[group].cast(pl.Float64, strict=False).to_numpy() for each in genotypes)
            changed[name] = np.sum(list(counts), axis=0)
    return changed


def _of_snptest(table: Table, numbers: _Numbers) -> _Columns:
    """Work out the frequency of the allele B, since SNPTEST gives only the minor allele's."""
    none, one, two = map(numbers, ("allaa", "allab", "allbb"))
    return {"EAF": (one + 2 * two) / (2 * (none + one + two))}


def _of_daner(table: Table, numbers: _Numbers) -> _Columns:
    """Find the effective size. The PGC's Neff may be half of it, and a header counts each group."""
    if usual(table, "neffhalf") is not None:
        return {"Neff": 2 * numbers("neffhalf")}
    if table.matching("Nca") and table.matching("Nco"):
        return {"Neff": None}
    counted = (re.fullmatch(r"frq([au])(\d+)", compact(name)) for name in table.names)
    groups = {"a": "N_CASE", "u": "N_CONTROL"}
    return {groups[one[1]]: np.full(table.height, float(one[2])) for one in counted if one}


# Each by some columns that only its tool writes.
_LAYOUTS: dict[str, Callable[[Table, _Numbers], _Columns]] = {
    "allele0 allele1 beta se chisq log10p": _of_regenie,
    "model effect lcieffect ucieffect pval numcases info": _of_regenie_htp,
    "ustat sqrtvstat alteffsize": _of_rvtests_scores,
    "alleleb allaa allab allbb": _of_snptest,
    "snp a1 a2 info or se": _of_daner,
}
