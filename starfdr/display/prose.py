"""A result in plain words, for the terminal, the notebook and the report alike."""

import shlex
from collections import Counter

from starfdr_center.methods import METHODS
from starfdr_common.base.text import counted, listing, printable
from starfdr_common.methods.method import Method
from starfdr_common.reports.report import report_of
from starfdr_common.results.summary import Summary
from starfdr_common.results.table import from_log10

_CREDIT = "The procedure that it builds on is that of Barber and Candès (2015)."
_Q_VALUES = "Each q-value is the lowest alpha of a fixed grid that selects its discovery."
_SEALED = "The study was sealed: the sites had agreed on that one sum, and answered nothing else."
_MASKED = "The sites' answers were masked, and added up before they were unmasked."


def p_value(result: Summary) -> str | None:
    """Return a global test's p-value, from the logarithm where it underflows."""
    if result.p_value is None or result.log10_p is None:
        return None
    return f"{result.p_value:.3g}" if result.p_value > 1e-300 else from_log10(result.log10_p, 2)


def hypotheses(result: Summary) -> int:
    """Return how many hypotheses were tested."""
    if result.hypotheses is not None:
        return result.hypotheses
    sizes = [node.size for node in result.nodes]
    return sizes[0] if result.setting == "III" else sum(sizes)


def sought(result: Summary) -> str:
    """Say what was tested for, and at how many sites."""
    needed = result.parameters.get("at_least", 1)
    return report_of(result).sought() + (f" at {needed:,} or more sites" if needed > 1 else "")


def findings(result: Summary) -> str:
    """State the answer, the level and the method in one clause."""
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
    report = report_of(result)
    said = ", ".join(report.settings())
    how = f"by {result.method}{f' ({said})' if said else ''} over {nodes}"
    level = f"p < {cut:g}" if (cut := report.p_cutoff) else f"{rate} {result.alpha:g}"
    return f"{result.answer} among {tested} at {level}, {how}"


def headline(result: Summary) -> str:
    return f"{findings(result)}, testing for {sought(result)}"


def masking(result: Summary) -> str | None:
    """Say what the center saw, if the answers were masked."""
    if not result.secure_sum:
        return None
    if result.seal:
        said = (
            f"The study is sealed: the center saw one sum over the {len(result.nodes):,} sites, "
            "and every run gets that same sum."
        )
        if result.setting == "III":
            said += " It cannot show that one site has reversed its signs."
        return " ".join(filter(None, [said, _noise(result), report_of(result).rounding()]))
    return (
        f"The answers were masked: the center saw totals over the {len(result.nodes):,} sites. "
        "There was no seal, so those may still tell of single sites."
    )


def _noise(result: Summary) -> str:
    has_noise = result.seal and result.seal.get("noise")
    return "Each site added a little noise, which hides its exact numbers." if has_noise else ""


def _rests_on_independence(result: Summary) -> bool:
    """Test whether the method takes the agreement of nodes for evidence."""
    report = report_of(result)
    may_depend = METHODS[result.method].takes_dependent_sites and not report.joins_sides
    return result.setting == "III" and not (may_depend or report.takes_shared_subjects)


def guarantee(result: Summary) -> str:
    """State the guarantee with its assumptions, or why there is none."""
    if result.in_doubt:
        return "No guarantee is stated, because the data is in doubt. Read the warnings."
    report, share = report_of(result), f"{100 * result.alpha:g}%"
    if result.setting == "II":
        claim = f"If no node held any signal, the chance of finding one would be at most {share}."
    elif cut := report.p_cutoff:
        claim = f"No FDR is claimed. A null has a chance of at most {cut:g} to be selected."
    else:
        claim = f"On average, at most {share} of the discoveries are false."
        if result.setting == "I":
            claim += " That holds over the whole network, not within a node or any other subset."
        else:
            claim += f" {report.meaning()}"
    claim += f" It assumes that {report.assumption()}."
    if _rests_on_independence(result):
        claim += " That needs independent nodes, without shared subjects or controls."
    claim = report.qualified(claim)
    if result.is_abandoned:
        return "No guarantee is stated, because the run was abandoned before every node confirmed."
    return claim if result.complete else f"Not in force until every node confirms: {claim}"


def _control(result: Summary) -> str:
    rate = "type I error" if result.setting == "II" else "false discovery rate"
    report = report_of(result)
    if cut := report.p_cutoff:
        return f"We selected the p-values below {cut:g}, and claim no {rate}."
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
        f"{report.assumption()}.{independent if _rests_on_independence(result) else ''}"
    )


def _description(method: Method, result: Summary) -> str:
    is_from_sum = result.seal or (result.secure_sum and result.setting == "III")
    of_the_sum = method.from_sum.description if method.from_sum and is_from_sum else ""
    return of_the_sum or method.description


def methods_paragraph(result: Summary) -> str:
    """Describe the run as the methods section of a paper would."""

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return listing([f"{number} at {name}" for name, number in value.items()])
        return str(value).lower()

    method, report = METHODS[result.method], report_of(result)
    how = f", which {_description(method, result)}"
    used = report.parameters()
    if settings := "; ".join(f"{k.replace('_', '-')} {shown(v)}" for k, v in used.items()):
        how += f" (settings: {settings})"
    is_halved = result.alternative == "two-sided" and not report.joins_sides
    halves = ", each direction at half of alpha" if is_halved else ""
    missing = len(result.missing_nodes)
    sentences = [
        f"We tested {counted(hypotheses(result), 'hypothesis', 'hypotheses')} held at "
        f"{counted(len(result.nodes), 'site')} for {sought(result)}{halves}.",
        report.model(),
        f"We used the {result.method} method of starfdr {result.version}{how}.",
        _CREDIT if method.builds_on_bc else "",
        report.credit(),
        _Q_VALUES if result.by_level else "",
        _control(result),
        f"{counted(missing, 'further site')} did not answer." if missing else "",
        f"The dataset was {result.dataset!r}." if result.dataset else "",
        _MASKED if result.secure_sum else "",
        _SEALED if result.seal else "",
        _noise(result),
        report.rounding(),
        f"The result was: {result.answer}.",
    ]
    return " ".join(filter(None, sentences))


def whereabouts(result: Summary, shown: int, known: int, *, is_written: bool) -> str:
    """Say where the discoveries are, of which so many are `known` here and `shown`."""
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
