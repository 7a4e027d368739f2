"""The questions that a center may put to a node. A module in this folder adds one."""

import importlib
import pkgutil
from typing import Any

from starfdr_common.protocol.kinds import DataKind
from starfdr_common.protocol.questions.base import Question
from starfdr_common.protocol.questions.histogram import Histogram
from starfdr_common.protocol.questions.sums import SumQuestion

# What a site answers unless it says otherwise. It must allow any other by name, so that no upgrade
# lets more leave.
DEFAULT_QUESTIONS = frozenset({"quantize", "sample", "probe", "bin", "signs", "p-value"})


def _all_forms() -> list[type[Question[Any]]]:
    """In the proto's order, with those that an operator must allow last."""
    found = {
        member
        for module in pkgutil.iter_modules(__path__, f"{__name__}.")
        for member in vars(importlib.import_module(module.name)).values()
        if isinstance(member, type) and issubclass(member, Question) and "rpc" in vars(member)
    }
    return sorted(found, key=lambda one: (one.name not in DEFAULT_QUESTIONS, one.code, one.rpc))


BY_RPC = {form.rpc: form for form in _all_forms()}
# The forms of one question share its name and what it could give, so the first stands for all.
QUESTIONS = {
    name: next(form for form in BY_RPC.values() if form.name == name)
    for name in dict.fromkeys(form.name for form in BY_RPC.values())
}
SUM_QUESTIONS = {form.name: form for form in BY_RPC.values() if issubclass(form, SumQuestion)}
# Those that a site's rules may name. A histogram needs a seal, which fixes its grid.
ALLOWABLE = [name for name in QUESTIONS if name != Histogram.name]
# Those that a site can also answer without masks.
PLAIN_QUESTIONS = [name for name, form in QUESTIONS.items() if not issubclass(form, SumQuestion)]
OPT_IN_QUESTIONS = [name for name in PLAIN_QUESTIONS if name not in DEFAULT_QUESTIONS]
QUESTION_CODES = {name: question.code for name, question in QUESTIONS.items()}


def questions_about(kind: DataKind) -> set[str]:
    """The names of those that can be asked of this kind of data."""
    return {form.name for form in BY_RPC.values() if kind.serves(form.takes)}
