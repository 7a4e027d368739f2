"""What the center could learn from a site, in words for its operator. Each is the worst case."""

from collections.abc import Collection

from starfdr_common.base.text import quoted
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds.registry import PLAIN_QUESTIONS, QUESTIONS
from starfdr_node.policy import BarredPolicy, OpenPolicy, Policy

ANY_VALUES = "any rows' ids, values and kept columns, since the center says what is a discovery"


def from_answers(names: Collection[str]) -> list[str]:
    """Return what enough answers to these questions could give."""
    asked = [question for name, question in QUESTIONS.items() if name in names]
    learned = [question.could_give for question in asked]
    both = [words for one in asked for name, words in one.together_with.items() if name in names]
    return learned + [f"from these together, {words}" for words in both]


def at_the_start(policy: Policy) -> list[str]:
    """Return the few lines in which a starting node says what can leave one dataset."""
    if isinstance(policy, BarredPolicy):
        return [f"{policy.subject} {policy.reason}"]
    if not isinstance(policy, OpenPolicy):
        return [f"{policy.subject} is sealed: it leaves only in one masked sum with the others."]
    if not policy.allowed:
        state = "closed" if policy.is_closed else "open, but to no question about its kind of data"
        words = policy.how_to_allow(policy.default_question)
        to_seal = " or approve a sealed study" if policy.dataset and policy.is_closed else ""
        return [
            f"{policy.subject} is {state}.",
            f"To let it answer, add {words}{to_seal}; see docs/operating.md.",
        ]
    allowed = ", ".join(policy.allowed)
    if {*policy.questions} == {*PLAIN_QUESTIONS}:
        allowed = "all questions"
    most = max((QUESTIONS[name] for name in policy.allowed), key=lambda one: one.reach).could_give
    caps = {"a run": policy.max_bits, "over all runs": policy.lifetime_bits}
    capped = [f"{cap:,} bits {over}" for over, cap in caps.items() if cap is not None]
    analysts = "Any analyst"
    if policy.analysts is not None:
        analysts = quoted(Analyst.of_entry(one).name for one in policy.analysts) or "No one"
    lines = [
        f"{policy.subject} is open to {allowed}.",
        f"The center and its analysts can learn {most}{', and more' * (len(policy.allowed) > 1)}.",
        f"{analysts} may draw {' and '.join(capped) or 'any number of bits'}.",
    ]
    shares = "It shares its discoveries, which at a high alpha are most of its rows."
    return [*lines, shares] if policy.share_discoveries else lines
