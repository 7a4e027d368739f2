"""A result in plain words, for the terminal, the notebook and the report alike."""

import shlex
from collections import Counter
from typing import NamedTuple

from starfdr_center.methods import METHODS, Method
from starfdr_common.base.text import counted, listing, printable
from starfdr_common.data.doubts import PAIRED
from starfdr_common.data.kind import EFFECTS, SIGNED, TABLE, DataKind, of_stated_name
from starfdr_common.results.pooled_csv import from_log10
from starfdr_common.results.summary import Summary


class Adjustment(NamedTuple):
    """One value of --adjust. `dependence` follows the kind's assumption."""

    dependence: str
    credit: str
    reference: str


_BH = "Benjamini and Hochberg (1995)"
# fmt: off
_ADJUSTMENTS = {
    "bh": Adjustment(
        ", and independent or positively dependent", f"The procedure is that of {_BH}.",
        f"{_BH}, Controlling the false discovery rate, JRSS B 57."),
    "by": Adjustment(
        ", whatever their dependence",
        "The procedure is that of Benjamini and Yekutieli (2001).",
        "Benjamini and Yekutieli (2001), The control of the false discovery rate in multiple "
        "testing under dependency, Annals of Statistics 29."),
    "storey": Adjustment(
        ", and independent",
        "The procedure is that of Storey, Taylor and Siegmund (2004), with the share of nulls "
        "estimated from the p-values above 0.5.",
        "Storey, Taylor and Siegmund (2004), Strong control, conservative point estimation and "
        "simultaneous conservative consistency of false discovery rates, JRSS B 66."),
}
# fmt: on
_EFFECTS = {"greater": "positive", "less": "negative", "two-sided": "positive or negative"}
_MODELS = {"fixed": "fixed effects", "random": "random effects", "stouffer": "Stouffer's method"}
_CREDIT = "The procedure that it builds on is that of Barber and Candès (2015)."
_Q_VALUES = "Each q-value is the lowest alpha of a fixed grid that selects its discovery."
_SEALED = "The study was sealed: the sites had agreed on that one sum, and answered nothing else."
_MASKED = "The sites' answers were masked, and added up before they were unmasked."


def p_value(result: Summary) -> str | None:
    """From the logarithm where the p-value underflows."""
    if result.p_value is None or result.log10_p is None:
        return None
    return f"{result.p_value:.3g}" if result.p_value > 1e-300 else from_log10(result.log10_p, 2)


def hypotheses(result: Summary) -> int:
    if result.hypotheses is not None:
        return result.hypotheses
    sizes = [node.size for node in result.nodes]
    return sizes[0] if result.setting == "III" else sum(sizes)


def kind_of(result: Summary) -> DataKind:
    return of_stated_name(result.data_kind, result.knockoffs)


def raw_bytes(result: Summary) -> int:
    """What the sites' numbers would take if they were sent as they are."""
    if result.features is not None and result.secure_sum:
        return 8 * (result.nodes[0].size + 1) * int(result.parameters["rows"])
    if result.features is not None:
        sizes = zip(result.nodes, result.site_rows or (), strict=True)
        return sum(8 * (node.size + 1) * site.used for node, site in sizes)
    return kind_of(result).raw_bits // 8 * sum(node.size for node in result.nodes)


def pools_effects(result: Summary) -> bool:
    return kind_of(result) is EFFECTS


def is_of_tables(result: Summary) -> bool:
    """Whether all knockoffs were drawn by starfdr, so that their model is what is assumed."""
    return kind_of(result) is TABLE or result.parameters.get("own_knockoffs") == "all"


def _of_the_model(result: Summary) -> str:
    """For knockoffs from raw tables: which guarantee holds, and why."""
    if result.guarantee != "approximate":
        is_stated = is_of_tables(result) and result.guarantee == "finite-sample"
        return " The bound then holds for any number of subjects." if is_stated else ""
    if result.features is None:
        cause = "some site has few rows, or an outcome with two values"
    elif "event" in result.parameters:
        cause = f"the outcome has two values, of which {result.parameters['event']!r} is the higher"
    elif result.parameters["noise"] == "by site":
        cause = "each site was weighted by an estimate of its noise"
    else:
        cause = "the model leaves out features that some site lacks"
    return f" The bound is approximate, since {cause}."


def _p_below(result: Summary) -> str | None:
    """The cut of a run that claims no FDR."""
    return f"{cut:g}" if (cut := result.parameters.get("p_below")) else None


def adjustment(result: Summary) -> Adjustment | None:
    return _ADJUSTMENTS.get(result.parameters.get("adjust", ""))


def sought(result: Summary) -> str:
    """The direction that was tested, and at how many sites."""
    needed = result.parameters.get("at_least", 1)
    where = f" at {needed:,} or more sites" if needed > 1 else ""
    if is_of_tables(result):
        return f"features that matter{where}"
    if result.scores and result.alternative == "greater":
        return f"targets that beat their decoys{where}"
    return (
        f"{_EFFECTS[result.alternative]} effects" if kind_of(result).has_directions else "signal"
    ) + where


def findings(result: Summary) -> str:
    nodes = counted(len(result.nodes), "node")
    if result.dataset:
        nodes += f", on the dataset {result.dataset!r}"
    if result.setting == "II":
        relation = "≤" if any(node.p_value is not None for node in result.nodes) else "="
        p = "" if result.p_value is None else f" (p {relation} {p_value(result)})"
        verdict = "rejected" if result.reject else "not rejected"
        return (
            f"{result.answer.capitalize()}: the global null is {verdict} at alpha "
            f"{result.alpha:g}{p}, by {result.method} over {nodes}"
        )
    tested = counted(hypotheses(result), "hypothesis", "hypotheses")
    rate = "nominal FDR" if result.in_doubt or not result.complete else "FDR"
    adjust = result.parameters.get("adjust", "bh")
    settings = [
        _MODELS.get(result.parameters.get("model", "")),
        adjust != "bh" and f"adjust {adjust}",
    ]
    said = ", ".join(words for words in settings if words)
    how = f"by {result.method}{f' ({said})' if said else ''} over {nodes}"
    level = f"p < {cut}" if (cut := _p_below(result)) else f"{rate} {result.alpha:g}"
    return f"{result.answer} among {tested} at {level}, {how}"


def headline(result: Summary) -> str:
    return f"{findings(result)}, testing for {sought(result)}"


def joins_sides(result: Summary) -> bool:
    """Whether both directions were tested in one, at the whole of alpha."""
    return result.site_rows is not None or any(
        curve.direction == "two-sided" for curve in result.curves
    )


def _on_a_grid(result: Summary) -> str:
    if not (result.seal and "steps" in result.seal) or result.discoveries is None:
        return ""
    how = (
        "P-values were rounded up" if result.seal["of"] == "p-values" else "Sizes were rounded down"
    )
    return f"{how} to a grid of {counted(result.seal['steps'], 'step')} to each doubling."


def masking(result: Summary) -> str | None:
    if not result.secure_sum:
        return None
    if result.seal:
        said = (
            f"The study is sealed: the center saw one sum over the {len(result.nodes):,} sites, "
            "and every run gets that same sum."
        )
        return " ".join(filter(None, [said, _on_a_grid(result)]))
    return (
        f"The answers were masked: the center saw totals over the {len(result.nodes):,} sites. "
        "There was no seal, so those may still tell of single sites."
    )


def has_strata(result: Summary) -> bool:
    return bool(result.parameters.get("strata", 1) != 1)


def both_directions(result: Summary) -> str | None:
    """How a two-sided run tested them, unless its p-values are simply two-sided."""
    if result.alternative != "two-sided" or result.site_rows is not None:
        return None
    if joins_sides(result):
        return (
            "Positive and negative effects were tested together, by whether two halves of the "
            "nodes agree. The guarantee covers that there is signal, not its direction."
        )
    return (
        f"Positive and negative effects were each tested at {result.alpha / 2:g}, half of alpha, "
        f"so that both together stay within {result.alpha:g}."
    )


def _rests_on_independence(result: Summary) -> bool:
    """For the methods that take the agreement of nodes for evidence."""
    may_depend = METHODS[result.method].takes_dependent_sites and not joins_sides(result)
    return result.setting == "III" and not may_depend


def _assumption(result: Summary) -> str:
    """What every guarantee assumes. It completes "It assumes that"."""
    kind = kind_of(result)
    if is_of_tables(result):
        where = "at all sites" if result.parameters.get("noise") == "equal" else "within each site"
        same = " with the same coefficients at every site" if kind is TABLE else " at each site"
        return TABLE.assumption.format(where=where, same=same)
    if kind is SIGNED and result.scores:
        return (
            "each null's sign, which says whether its target or its decoy wins, is a fair coin, "
            "independent of the other hypotheses"
        )
    null = "null paired difference" if PAIRED.code in result.doubts else "null"
    dependence = adjusted.dependence if (adjusted := adjustment(result)) else ""
    return kind.assumption.format(null=null, knockoffs=result.knockoffs) + dependence


def guarantee(result: Summary) -> str:
    if result.in_doubt:
        return "No guarantee is stated, because the data is in doubt. Read the warnings."
    share = f"{100 * result.alpha:g}%"
    if result.setting == "II":
        claim = f"If no node held any signal, the chance of finding one would be at most {share}."
    elif cut := _p_below(result):
        claim = f"No FDR is claimed. A null has a chance of at most {cut} to be selected."
    else:
        claim = f"On average, at most {share} of the discoveries are false."
        if result.setting == "I":
            claim += " That holds over the whole network, not within a node or any other subset."
        elif result.features is not None:
            claim += " A discovery tells of the outcome beyond what the other features do."
        elif (needed := result.parameters.get("at_least", 1)) > 1:
            claim += f" A discovery means signal at {needed:,} or more nodes."
        else:
            claim += " A discovery means signal at some node, not at all of them."
    claim += f" It assumes that {_assumption(result)}."
    if _rests_on_independence(result):
        claim += " That needs independent nodes, without shared subjects or controls."
    if has_strata(result):
        claim += " It needs strata that do not depend on the signs."
    if PAIRED.code in result.doubts:
        claim = f"Only if the null differences have independent signs: {claim}"
    claim += _of_the_model(result)
    if pools_effects(result):
        claim += " The bound is approximate, and improves with each site's sample size."
    elif result.guarantee == "asymptotic":
        claim += " The bound is approximate, and improves with the number of statistics."
    if result.is_abandoned:
        return "No guarantee is stated, because the run was abandoned before every node confirmed."
    return claim if result.complete else f"Not in force until every node confirms: {claim}"


def _control(result: Summary) -> str:
    rate = "type I error" if result.setting == "II" else "false discovery rate"
    if cut := _p_below(result):
        return f"We selected the p-values below {cut}, and claim no {rate}."
    if result.in_doubt:
        return (
            f"The nominal {rate} was {result.alpha:g}, but checks on the data raised doubts "
            f"({', '.join(result.doubts)}), so no guarantee is claimed."
        )
    if waiting := sum(not node.delivered for node in result.nodes):
        return (
            f"The nominal {rate} was {result.alpha:g}, but {counted(waiting, 'site')} did not "
            "confirm the decision, so no guarantee is claimed."
        )
    kind = f"{'a' if result.guarantee == 'finite-sample' else 'an'} {result.guarantee}"
    independent = " It also assumes that the sites are independent."
    return (
        f"The {rate} was controlled at {result.alpha:g}, with {kind} guarantee, assuming that "
        f"{_assumption(result)}.{independent if _rests_on_independence(result) else ''}"
    )


def _description(method: Method, result: Summary) -> str:
    is_from_sum = result.seal or (result.secure_sum and result.setting == "III")
    own = method.from_sum.description if method.from_sum and is_from_sum else ""
    return own or method.description


def methods_paragraph(result: Summary) -> str:
    def shown(value: object) -> str:
        if isinstance(value, dict):
            return listing([f"{number} at {name}" for name, number in value.items()])
        return str(value).lower()

    method = METHODS[result.method]
    how = f", which {_description(method, result)}"
    used = result.parameters | ({"knockoffs": result.knockoffs} if result.knockoffs > 1 else {})
    if settings := "; ".join(f"{k.replace('_', '-')} {shown(v)}" for k, v in used.items()):
        how += f" (settings: {settings})"
    is_halved = result.alternative == "two-sided" and not joins_sides(result)
    halves = ", each direction at half of alpha" if is_halved else ""
    missing = len(result.missing_nodes)
    sentences = [
        f"We tested {counted(hypotheses(result), 'hypothesis', 'hypotheses')} held at "
        f"{counted(len(result.nodes), 'site')} for {sought(result)}{halves}.",
        f"We used the {result.method} method of starfdr {result.version}{how}.",
        _CREDIT if method.builds_on_bc else "",
        adjusted.credit if (adjusted := adjustment(result)) else "",
        _Q_VALUES if result.by_level else "",
        _control(result),
        f"{counted(missing, 'further site')} did not answer." if missing else "",
        f"The dataset was {result.dataset!r}." if result.dataset else "",
        _MASKED if result.secure_sum else "",
        _SEALED if result.seal else "",
        _on_a_grid(result),
        f"The result was: {result.answer}.",
    ]
    return " ".join(filter(None, sentences))


def whereabouts(result: Summary, shown: int, known: int, *, is_written: bool) -> str:
    """Where the discoveries are, of which so many are `known` here and `shown`."""
    said = []
    if shown < known:
        hint = "" if is_written else " --output FILE writes them all."
        said.append(f"These are the top {shown} of {known:,}.{hint}")
    if kept := (result.discoveries or 0) - known:
        said.append(f"{kept:,} stay at their sites, as {result.run_id}.csv in each node's --out.")
    counts = Counter({node.name: node.discoveries for node in result.nodes if node.discoveries})
    if result.setting == "I" and len(result.nodes) > 1 and counts:
        most = [f"{count:,} at {name!r}" for name, count in counts.most_common()]
        said.append(f"By site: {listing(most, 5)}.")
    return "\n".join(said) or "That is all of them."


def command(result: Summary) -> str:
    return printable(shlex.join(result.command))


def size_in_bytes(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count:.3g} B" if count < 100 else f"{count:.0f} B"


def both_ways(up: int | None, down: int | None) -> int | None:
    return None if up is None or down is None else up + down


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.0f}"
