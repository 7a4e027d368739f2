"""The questions that a center may put to a node. A module in this folder adds one."""

import importlib
import pkgutil
from collections.abc import Collection
from typing import Any

from starfdr_common import kinds
from starfdr_common.data.kind import DataKind
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.sums import SumQuestion


def _all_forms() -> list[type[Question[Any]]]:
    """In the proto's order."""
    found = {
        member
        for module in pkgutil.walk_packages(kinds.__path__, f"{kinds.__name__}.")
        if ".questions" in module.name
        for member in vars(importlib.import_module(module.name)).values()
        if isinstance(member, type) and issubclass(member, Question) and "rpc" in vars(member)
    }
    return sorted(found, key=lambda one: (one.code, one.rpc))


BY_RPC = {form.rpc: form for form in _all_forms()}
# The forms of one question share its name and what it could give, so the first stands for all.
QUESTIONS = {
    name: next(form for form in BY_RPC.values() if form.name == name)
    for name in dict.fromkeys(form.name for form in BY_RPC.values())
}
SUM_QUESTIONS = {form.name: form for form in BY_RPC.values() if issubclass(form, SumQuestion)}
# Those that an open site's `allow` may name.
PLAIN_QUESTIONS = [name for name, form in QUESTIONS.items() if not issubclass(form, SumQuestion)]
QUESTION_CODES = {name: question.code for name, question in QUESTIONS.items()}


def questions_about(kind: DataKind) -> set[str]:
    """The names of those that can be asked of this kind of data."""
    return {form.name for form in BY_RPC.values() if kind.serves(form.takes)}


def question_names(codes: Collection[int]) -> list[str]:
    return [name for name, code in QUESTION_CODES.items() if code in codes]
