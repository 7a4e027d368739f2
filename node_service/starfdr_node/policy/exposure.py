"""What the center could learn from a site, in words for its operator. Each is the worst case."""

from collections.abc import Collection
from typing import Any

from starfdr_common.base.text import listing
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds.subjects.questions import CrossProducts
from starfdr_common.protocol.questions import PLAIN_QUESTIONS, QUESTIONS
from starfdr_common.protocol.sums import SumQuestion
from starfdr_node.policy import Policy

ANY_VALUES = "any rows' ids, values and kept columns, since the center says what is a discovery"

# From the most that enough answers could give to the least.
_BY_REACH = "raw effects cross-products quantize probe guided sample bin p-value signs"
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


def from_answers(names: Collection[str]) -> list[str]:
    """Return what enough answers to these questions could give."""
    learned = [question.could_give for name, question in QUESTIONS.items() if name in names]
    both = [words for pair, words in _TOGETHER.items() if set(pair).issubset(names)]
    return learned + [f"from these together, {words}" for words in both]


def sealed_promise(question: type[SumQuestion[Any]]) -> str:
    """What a sealed site can tell its privacy officer. It follows a colon."""
    plain = [*_ALWAYS_PLAIN, *filter(None, [_LISTS.get(question.name)])]
    return (
        "one table, and only as a masked sum with the other sealed sites. Its content: "
        f"{question.reveals}. The sum shows {question.sum_shows}. It also says how many sites had "
        f"each warning about their data. These leave without a mask: {'; '.join(plain)}."
    )


def at_the_start(policy: Policy) -> list[str]:
    """Return the few lines in which a starting node says what can leave one dataset."""
    if policy.seal:
        return [f"{policy.subject} is sealed: it leaves only in one masked sum with the others."]
    if policy.is_offered:
        return [f"{policy.subject} answers no question, and is offered for a seal."]
    if not policy.allowed:
        state = "closed" if policy.is_closed else "open, but to no question about its kind of data"
        words = policy.allowing(policy.default_question)
        return [
            f"{policy.subject} is {state}.",
            f"To let it answer, add {words}; see docs/site.md.",
        ]
    allowed = ", ".join(policy.allowed)
    if {*policy.questions} == {*PLAIN_QUESTIONS}:
        allowed = "all questions"
    most = QUESTIONS[min(policy.allowed, key=_BY_REACH.split().index)].could_give
    caps = {"a run": policy.max_bits, "over all runs": policy.lifetime_bits}
    capped = [f"{cap:,} bits {over}" for over, cap in caps.items() if cap is not None]
    analysts = "Any analyst"
    if policy.analysts is not None:
        analysts = (
            listing([repr(Analyst.of_entry(one).name) for one in policy.analysts]) or "No one"
        )
    lines = [
        f"{policy.subject} is open to {allowed}.",
        f"The center and its analysts can learn {most}{', and more' * (len(policy.allowed) > 1)}.",
        f"{analysts} may draw {' and '.join(capped) or 'any number of bits'}.",
    ]
    shares = "It shares its discoveries, which at a high alpha are most of its rows."
    return [*lines, shares] if policy.share_discoveries else lines
