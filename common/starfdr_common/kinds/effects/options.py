"""The options for reading effects, and those of a meta-analysis."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from starfdr_common.base.errors import OptionError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.effects.stats.sums import SummedModel
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.p_values.options import PValueMethodOptions, PValueReadOptions
from starfdr_common.options import Option, Plain, checks
from starfdr_common.options.panels import Panel
from starfdr_common.protocol.seal_keys import THE_SUM, SealKeyOptions
from starfdr_common.tables.options import (
    THOUSANDS,
    ColumnNames,
    FileOptions,
    any_column_option,
    as_number,
    check_one_for_each,
)

_EFFECTS = Panel("Effects, for a meta-analysis (docs/effects.md)", "effects")
VARIANTS = Panel("Variants, for a GWAS (docs/gwas.md)", "gwas")


def _least(most: float) -> checks.Check[float]:
    """Return the check of a filter's limit, which is above 0 and at `most` this."""

    @checks.Form("a number without quotes", (int, float))
    def check(value: Any, flag: str) -> float:
        if (number := as_number(str(value))) is None or not 0 < number <= most:
            raise OptionError(f"{flag} must be above 0 and at most {most:,.10g}, not {value!r}.")
        return number

    return check


@checks.Form("a number, or a column's name in quotes", (str, int, float), is_list=True)
def _sizes(value: Any, flag: str) -> tuple[str, ...]:
    given = checks.texts(value, flag)
    for text in given:
        is_list = re.fullmatch(r"[\d,. ]*,[\d,. ]*", text) and not THOUSANDS.fullmatch(text)
        if is_list or ((size := as_number(text)) is not None and not 1 <= size <= 1e15):
            raise OptionError(
                f"{flag} must be a column's name, or a sample size such as 4106, not {text!r}. For "
                "several sizes, repeat the flag."
            )
    return given


@dataclass(kw_only=True)
class AlleleOptions(FileOptions):
    """Signed statistics take these too, since their signs may refer to an allele."""

    # fmt: off
    effect_allele: ColumnNames = any_column_option("The allele that the effect is of.", VARIANTS)
    other_allele: ColumnNames = any_column_option("The variant's other allele.", VARIANTS)
    # fmt: on


@dataclass(kw_only=True)
class EffectsReadOptions(PValueReadOptions, AlleleOptions):
    # fmt: off
    effect: ColumnNames = any_column_option(
        "The column of effects, such as BETA or logFC. Usual names need no flag. Repeat any of "
        "these flags if files differ.", _EFFECTS)
    odds_ratio: ColumnNames = any_column_option(
        "Odds or hazard ratios, in place of effects.", _EFFECTS)
    se: ColumnNames = any_column_option(
        "The standard error, or that of a ratio's logarithm.", _EFFECTS)
    z: ColumnNames = any_column_option("Signed z-scores, in place of effects.", _EFFECTS)
    n: Option[str | float | Iterable[str | float], tuple[str, ...]] = Option((), _sizes,
        "The column of sample sizes, or a number for the files that have none. Or one number for "
        "each file, in order.", "N", _EFFECTS)
    frequency: ColumnNames = any_column_option("The effect allele's frequency.", VARIANTS)
    info: ColumnNames = any_column_option("The imputation's quality, for --min-info.", VARIANTS)
    min_info: Option[float | str, float | None] = Option(None, _least(1),
        "Leave out variants that are imputed worse than this, such as 0.8.", "X", VARIANTS)
    min_maf: Option[float | str, float | None] = Option(None, _least(0.5),
        "Leave out variants whose minor allele is rarer than this, such as 0.01.", "X", VARIANTS)
    min_mac: Option[float | str, float | None] = Option(None, _least(10**9),
        "Leave out variants with fewer copies of the minor allele, such as 20.", "N", VARIANTS)
    # fmt: on

    @property
    def named_kinds(self) -> dict[DataKind, str]:
        keywords = "effect odds_ratio se z n frequency min_info min_maf min_mac"
        named = super().named_kinds | self.naming(EFFECTS, keywords)
        if EFFECTS in named:  # Then --p-value names the effects' test.
            named.pop(P_VALUES, None)
        return named

    @property
    def needs_columns(self) -> bool:
        return super().needs_columns or bool(self.effect or self.odds_ratio or self.se)

    @property
    def sample_sizes(self) -> list[float]:
        """The numbers among --n."""
        return [size for text in self.n if (size := as_number(text))]

    @property
    def size_columns(self) -> tuple[str, ...]:
        return tuple(text for text in self.n if not as_number(text))

    def by_source(self, sources: int) -> dict[str, list[Any]]:
        for text in self.n if len(self.sample_sizes) == 1 < sources else ():
            if THOUSANDS.fullmatch(text) and text.count(",") + 1 == sources and text[1] != ",":
                raise OptionError(
                    f"--n {text} may be one sample size, or one for each file. Write it without a "
                    "comma, or repeat the flag."
                )
        each = super().by_source(sources)
        if len(self.sample_sizes) > 1:
            check_one_for_each("A number for --n", len(self.sample_sizes), sources)
            each["n"] = [(*self.size_columns, size) for size in self.sample_sizes]
        return each


@dataclass(kw_only=True)
class EffectsMethodOptions(PValueMethodOptions):
    # fmt: off
    model: Plain[Model | None] = Option(None, checks.one_of(Model),
        "By default fixed, or stouffer if a site has no standard errors or small samples.", "NAME",
        _EFFECTS)
    reverse: Option[checks.Texts, tuple[str, ...]] = Option((), checks.texts,
        "Negate this site's effects, if it compared its groups the other way round.", "SITE",
        _EFFECTS)
    p_below: Option[float | str | Fraction, Fraction | None] = Option(None, checks.proportion,
        "Select by this p-value, such as 5e-8, and claim no FDR.", "P", _EFFECTS)
    genomic_control: Plain[bool] = Option(False, checks.switch,
        "Correct each site for its inflation, lambda.", panel=VARIANTS)
    overlap: Plain[bool] = Option(False, checks.switch,
        "Correct for subjects that sites share. Each site then sends all its values.",
        panel=VARIANTS)
    locus_kb: Plain[int] = Option(500, checks.whole(0, 10**6),
        "A locus reaches so many kilobases to each side of its lead variant.", "N", VARIANTS)
    leave_one_out: Plain[bool] = Option(False, checks.switch,
        "Pool each discovery without each site in turn.", panel=_EFFECTS)
    all_rows: Plain[bool] = Option(False, checks.switch,
        "Give every hypothesis in --output. Each site then sends all its values.",
        panel=_EFFECTS)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.p_below and (self.adjust != "bh" or self.q_values):
            raise OptionError("--p-below claims no FDR. Drop it, or else --adjust and --q-values.")
        if self.overlap and (self.model == "random" or (self.at_least or 1) > 1):
            raise OptionError(
                "--model random and --at-least need sites that share no subjects. Drop that flag, "
                "or --overlap."
            )

    @property
    def implied_kind(self) -> DataKind | None:
        pools = self.model or self.reverse or self.p_below or self.genomic_control or self.all_rows
        return EFFECTS if pools or self.overlap or self.leave_one_out else super().implied_kind


@dataclass(kw_only=True)
class EffectsSealOptions(SealKeyOptions):
    # fmt: off
    model: Plain[SummedModel | None] = Option(None, checks.one_of(SummedModel),
        "For effects; by default as in a run.", "NAME", THE_SUM)
    heterogeneity: Plain[bool] = Option(False, checks.switch,
        "For effects: also give Cochran's Q and I², which tells more of each site.", panel=THE_SUM)
    # fmt: on
