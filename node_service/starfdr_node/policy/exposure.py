"""What the center could learn from a site, in words for its operator. Each is the worst case."""

from collections.abc import Collection
from typing import Any

from starfdr_common.base import limits
from starfdr_common.base.text import listing
from starfdr_common.protocol.kinds import TABLE
from starfdr_common.protocol.questions import DEFAULT_QUESTIONS, QUESTIONS, SUM_QUESTIONS
from starfdr_common.protocol.questions.cross_products import CrossProducts
from starfdr_common.protocol.questions.quantize import BY_MEDIAN
from starfdr_common.protocol.questions.sums import SumQuestion
from starfdr_node.policy import Policy

ANY_VALUES = "any rows' ids, values and kept columns, since the center says what is a discovery"

_OF_OWN_STATISTICS = "of its own knockoff statistics, whose rows are features and not subjects: "
_FOR_A_SEAL = (
    "what a seal needs: its kind of data, a salted digest that shows only whether its file has "
    "changed, and a digest of any agreed ids or of a raw table's column names"
)
_ALWAYS_PLAIN = (
    "the site's name, key and rules",
    "its number and kind of statistics",
    "a salted digest of its file",
)
# What else a masked run gives without a mask.
_LISTS = {
    "level-counts": "a digest of the agreed ids",
    "effects": "the agreed list of ids, with any alleles and positions",
    CrossProducts.name: "the list of its columns' names, with its number of covariates, and the "
    "outcome's values if there are just two",
}
# What two questions tell together, and neither alone.
_TOGETHER = {
    ("quantize", "probe"): "a row's exact value, where its level singles it out",
    ("quantize", "sample"): "a row's size more finely than its level, where few rows share that",
    ("quantize", "guided"): "the strata and the values of some rows",
    ("raw", "guided"): "the strata of some rows",
}


def from_plain_answers(names: Collection[str], levels: str = "") -> list[str]:
    """What enough answers to these questions give. `levels` says how fine `quantize` is."""
    if "raw" in names:  # The default questions' answers follow from the values.
        names = [name for name in names if name not in DEFAULT_QUESTIONS]
    learned = [
        question.could_give + (levels if name == "quantize" else "")
        for name, question in QUESTIONS.items()
        if name in names
    ]
    both = [words for pair, words in _TOGETHER.items() if set(pair).issubset(names)]
    return learned + [f"from these together, {words}" for words in both]


def from_masked_answers(names: Collection[str]) -> list[str]:
    learned = [f"its cohort's totals, for {', '.join(names)}"]
    if "probe" in names:
        learned.append("from these, all the cohort's values, without their rows or sites")
    shown = (SUM_QUESTIONS[name].sum_shows for name in names if name in SUM_QUESTIONS)
    weak = (QUESTIONS[name].weakens_masks for name in names if name not in SUM_QUESTIONS)
    return [*learned, *(f"from these, {words}" for words in shown), *filter(None, weak)]


def sealed_promise(question: type[SumQuestion[Any]]) -> str:
    """What a sealed site can tell its privacy officer. It follows a colon."""
    plain = [*_ALWAYS_PLAIN, *filter(None, [_LISTS.get(question.name)])]
    return (
        "one table, and only as a masked sum with the other sealed sites. Its content: "
        f"{question.reveals}. The sum shows {question.sum_shows}. It also says how many sites had "
        f"each warning about their data. These leave without a mask: {'; '.join(plain)}."
    )


def _levels(policy: Policy) -> str:
    finest = policy.levels or limits.LEVELS
    words = f", on up to {finest:,} levels by size and as many by rank"
    if finest >= limits.LEVELS_FOR_MEDIAN:
        words += f", and on the {BY_MEDIAN.levels} of meta-bc"
    if not policy.grids_nest and finest > 2:
        words += ", and far more finely over several runs"
    return words


def in_words(policy: Policy) -> str:
    """One line on all that these rules let the center draw."""
    if policy.seal:
        return sealed_promise(type(policy.seal.question))
    if policy.offers_to_seal:
        return f"nothing but its number of statistics, and {_FOR_A_SEAL}."
    if not policy.allowed:
        return "nothing but its number of statistics."
    of_values = [name for name in policy.allowed if name != CrossProducts.name]
    if policy.cohort:
        learned = from_masked_answers(policy.allowed)
    else:
        learned = from_plain_answers(of_values, _levels(policy))
    if of_values and policy.data_kind is TABLE:
        learned[0] = _OF_OWN_STATISTICS + learned[0]
    if policy.cohort:
        learned += [_LISTS[name] for name in policy.allowed if name in _LISTS]
    else:
        if CrossProducts.name in policy.allowed:
            learned.insert(0, CrossProducts.could_give)
        learned.append("a digest of the data, which confirms a guess at all of it")
    if policy.share_discoveries:
        learned.append(ANY_VALUES)
    caps = {"a run": policy.max_bits, "over all runs": policy.lifetime_bits}
    said = [f"at most {cap:,} bits {over}" for over, cap in caps.items() if cap is not None]
    if policy.lifetime_bits is None:
        said.append("no cap over all runs")
    if policy.analysts is not None:
        said.append(f"only for {listing(list(map(repr, policy.analysts))) or 'no one'}")
    return f"{'; '.join(learned)} ({', '.join(said)})."
