"""Which columns of a table hold its effects. docs/effects.md and docs/gwas.md list the tools."""

import re
from dataclasses import dataclass
from functools import lru_cache

from starfdr_common.base.errors import ColumnError, InputError, TooLittleDataError
from starfdr_common.base.text import quoted
from starfdr_common.kinds.effects.options import EffectsReadOptions
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.kinds.signed.columns.names import STATISTIC_NAMES
from starfdr_common.tables.formats.numbers import is_empty, is_numeric
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import words_of

# Without case and punctuation. Of each list, the first that a table has counts.
_EFFECTS = (
    "mtagbeta beta effect effects effectsize log2foldchange logfc log2fc avglog2fc logor estimate "
    "coef yi avglogfc logfoldchanges logfoldchange coefficient loghr alteffsize est "
    "frequentistaddbeta1"
)
_RATIOS = "or oddsratio hazardratio hr hazratio rr riskratio relativerisk irr aor expcoef expb"
_ERRORS = (
    "mtagse se stderr stderror standarderror lfcse logorse sebeta betase sei secoef robuststderr "
    "estse frequentistaddse1"
)
_VARIANCES = "vi variance"
_LIMITS = (
    r"(or|hr|rr|beta)?(9[059])?(ci|conf|cl)?(9[059])?(?:{})(9[059])?(ci|cl|limit|bound)?(9[059])?"
)
_LOWER = re.compile(_LIMITS.format("lower|low|lb|lo|ll|l") + "|25")
_UPPER = re.compile(_LIMITS.format("upper|high|ub|hi|up|ul|u|h|r") + "|975")
_Z_SCORES = "mtagz z zscore zstat zvalue"
_TEST_STATISTICS = f"t stat tstat {_Z_SCORES} tvalue statistic teststat"
_P_VALUES = (
    "mtagpval pboltlmm pboltlmminf p pvalue pval pwald log10p neglog10p neglog10pvalue mlog10p "
    "mlogp lp frequentistaddpvalue spapval scorepval"
)

_DIRECTED = re.compile(rf"stat|(.* )?({'|'.join(f'{_EFFECTS} {_Z_SCORES} t tstat'.split())})( .*)?")

VARIANT_IDS = "rsid snp markername markerid snpid variantid rs rsids rsnumber marker variant"
IDS = f"{VARIANT_IDS} testid geneid gene genes ensemblgeneid"
CHROMOSOMES = "chr chrom chromosome"
POSITIONS = "bp pos position basepairlocation ps genpos"  # BOLT-LMM has BP, and GENPOS in Morgans.


@lru_cache(4096)
def compact(name: str) -> str:
    """Return a header without case and punctuation, as the lists of usual names have it."""
    return words_of(name).replace(" ", "")


def usual(table: Table, names: str) -> int | None:
    """Return the first column of these names that holds anything."""
    headers = list(map(compact, table.names))
    for at in (at for name in names.split() for at in range(len(headers)) if headers[at] == name):
        if not is_empty(table.columns[at]):
            return table.find(table.names[at])
    return None


def named(table: Table, names: tuple[str, ...]) -> int | None:
    """Return the first of a repeated flag's columns that the table has."""
    return next((table.find(name) for name in names if table.matching(name)), None)


def lacks(table: Table, flag: str, names: tuple[str, ...]) -> InputError:
    return ColumnError(
        f"it has no column {quoted(names)}. Its columns are {table.listed()}. If "
        f"the files name theirs differently, give {flag} once for each name."
    )


@dataclass(frozen=True, kw_only=True)
class EffectColumns:
    """The places of a table's columns. With `is_ratio`, the effect is the column's logarithm.

    `statistic` is effect / se. It, the `variance` or the `limits` of an interval stand in where a
    table has no standard errors.
    """

    effect: int | None = None
    is_ratio: bool = False
    se: int | None = None
    p_value: int | None = None
    z: int | None = None
    statistic: int | None = None
    variance: int | None = None
    limits: tuple[int, int] | None = None

    @property
    def states_se(self) -> bool:
        """Whether the table gives the standard errors as its test, and not only beside one."""
        is_alone = self.limits is not None and self.p_value is None and self.z is None
        return self.se is not None or self.variance is not None or is_alone


def is_another_effect(table: Table, effect: int | None) -> bool:
    """Test whether the table has a more usual effect, to which its usual columns belong."""
    return (
        effect is not None
        and usual_effect(table)[0] not in (None, effect)
        and effect != usual(table, _RATIOS)
    )


def usual_columns(table: Table) -> EffectColumns | None:
    """Return the columns of a table that needs no flag."""
    return _complete(_around(table, *usual_effect(table))) or _of_z(usual(table, _Z_SCORES))


def effect_columns(table: Table, options: EffectsReadOptions) -> EffectColumns | None:
    """Return the columns that flags name, and the rest by their usual names.

    None means that too few were found.
    """
    effect, is_ratio = usual_effect(table)
    z = usual(table, _Z_SCORES)
    if wanted := (*options.effect, *options.odds_ratio, *options.z):
        effect, z = named(table, options.effect + options.odds_ratio), named(table, options.z)
        is_ratio = effect is not None and named(table, options.effect) is None
        if effect is None and z is None:
            raise lacks(table, "--effect, --odds-ratio or --z", wanted)
        if effect is not None and not is_ratio and effect == usual(table, _RATIOS):
            name = table.names[effect]
            raise ColumnError(f"by its name, {name!r} holds ratios. Give it as --odds-ratio.")
    if effect is None:
        return _of_z(z)
    found = vars(EffectColumns(effect=effect, is_ratio=is_ratio))
    found |= {} if is_another_effect(table, effect) else vars(_around(table, effect, is_ratio))
    given = {"se": named(table, options.se), "p_value": named(table, options.p_value)}
    if options.z and z is not None:
        given["z"] = z
    if not (given := {name: at for name, at in given.items() if at is not None}):
        for flag, names in (("--se", options.se), ("--p-value", options.p_value)):
            if names:
                raise lacks(table, flag, names)
    found |= {name: None for name in ("se", "p_value") if getattr(options, name)} | given
    if found["se"] is not None:
        found |= {"variance": None, "limits": None}
    if found["p_value"] is not None:
        p_value_names.refuse_adjusted(table.names[found["p_value"]])
    return _complete(EffectColumns(**found))


def usual_effect(table: Table) -> tuple[int | None, bool]:
    """Find the effect by its usual names. GCTA's b is an effect, and limma's B is none."""
    effect = usual(table, _EFFECTS)
    if effect is None and "b" in table.names:
        effect = table.find("b")
    ratio = usual(table, _RATIOS) if effect is None else None
    return (effect, False) if ratio is None else (ratio, True)


def _around(table: Table, effect: int | None, is_ratio: bool) -> EffectColumns:
    se, p_value = usual(table, _ERRORS), p_value_column(table)
    variance = usual(table, _VARIANCES) if se is None else None
    has_se = (se, variance) != (None, None)
    statistic = None if has_se else test_column(table)
    return EffectColumns(
        effect=effect,
        is_ratio=is_ratio,
        se=se,
        p_value=p_value,
        z=usual(table, _Z_SCORES) if not has_se and p_value is None else None,
        statistic=statistic,
        variance=variance,
        limits=None if has_se or statistic is not None else limit_columns(table),
    )


def plain_p_value(table: Table) -> int | None:
    """Return the place of the one column with a plain name, such as P or Pr(>|t|)."""
    names = list(filter(p_value_names.named_plainly, table.names))
    return table.find(names[0]) if len(names) == 1 else None


def p_value_column(table: Table) -> int | None:
    if (at := usual(table, _P_VALUES)) is None and (at := plain_p_value(table)) is not None:
        return None if is_empty(table.columns[at]) else at
    return at


def test_column(table: Table) -> int | None:
    """Return the place of the table's own z, t or other test statistic.

    Beside U, PLINK's T counts transmissions. Beside SE_T, fastGWA's is a score.
    """
    is_no_test = table.matching("U") or table.matching("SE_T")
    return usual(table, _TEST_STATISTICS.removeprefix("t ") if is_no_test else _TEST_STATISTICS)


def limit_columns(table: Table) -> tuple[int, int] | None:
    """Return the places of the two ends of a confidence interval, if there is just one."""
    names = list(map(compact, table.names))
    lower, upper = (
        [
            at
            for at, name in enumerate(names)
            if len(name) > 1 and pattern.fullmatch(name) and is_numeric(table.columns[at])
        ]
        for pattern in (_LOWER, _UPPER)
    )
    upper = [at for at in upper if lower and at == lower[0] + 1] or upper
    return (lower[0], upper[0]) if len(lower) == len(upper) == 1 else None


def has_signed_statistic(table: Table) -> bool:
    """Test for a column W or statistic. Beside a p-value, statistic is that of a test."""
    is_of_a_test = plain_p_value(table) is not None and not table.matching("W")
    return any(map(table.matching, STATISTIC_NAMES)) and not is_of_a_test


def named_as_numbers(name: str) -> bool:
    """Test whether a tool gives this name to a column of results, and never to one of ids."""
    known = f"{_EFFECTS} {_RATIOS} {_TEST_STATISTICS} {_P_VALUES} basemean aveexpr logcpm w"
    return compact(name) in known.split()


def _complete(found: EffectColumns) -> EffectColumns | None:
    has_test = found.states_se or (found.p_value, found.z) != (None, None)
    return found if found.effect is not None and has_test else None


def _of_z(z: int | None) -> EffectColumns | None:
    return None if z is None else EffectColumns(z=z)


def named_as_directed(name: str) -> bool:
    """Test whether this names an effect or its test, whose sign refers to an allele."""
    return _DIRECTED.fullmatch(words_of(name)) is not None


def usual_p_value(table: Table) -> int | None:
    """Return the column of p-values in a table of effects."""
    return p_value_column(table) if usual_columns(table) else None


def none_found(table: Table) -> InputError:
    if not table.height:
        return TooLittleDataError(
            "it has only a header. Check that the program that wrote it finished."
        )
    return ColumnError(
        "it has no effects in columns of the usual names. Give --effect (or --odds-ratio) with "
        f"--se or --p-value, or give --z. Its columns are {table.listed()}."
    )
