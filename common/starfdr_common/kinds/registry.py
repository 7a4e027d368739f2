"""The kinds of data, and all that the core looks up in their folders.

The core imports no kind but through this module. Each folder has these parts, and
its messages in proto/starfdr_common/kinds:

    __init__   KINDS
    wording    DOUBTS, STOPS and WARNINGS
    options    the classes that `ReadOptions`, `MethodOptions` and `SumOptions` inherit; a class
               that builds on another kind's brings that one along
    dataset    DATASET
    questions  QUESTIONS, and RULES for any ways to select that it adds
    read       READER
    lists      read_list, if a bare list of numbers can be of this kind
    methods    METHODS
    details    DETAILS, its own fields of a result
    report     REPORT

The last five are imported on demand, by whoever reads a file, decides a run or shows a result.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from types import ModuleType
from typing import Any

from starfdr_common.base.errors import ProtocolError
from starfdr_common.data import wording
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.associations.options import (
    AssociationsMethodOptions,
    AssociationsReadOptions,
    AssociationsSealOptions,
)
from starfdr_common.kinds.effects.options import (
    EffectsReadOptions,
    EffectsSealOptions,
)
from starfdr_common.kinds.signed.options import (
    SignedMethodOptions,
    SignedReadOptions,
    SignedSealOptions,
)
from starfdr_common.kinds.subjects.options import (
    SubjectsMethodOptions,
    SubjectsSealOptions,
)
from starfdr_common.protocol import rules
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.sums import SumQuestion

# A file that no later kind takes is read as the first.
FOLDERS = ("signed", "p_values", "effects", "subjects", "associations")


@dataclass(kw_only=True)
class ReadOptions(AssociationsReadOptions, EffectsReadOptions, SignedReadOptions):
    """All options for reading a file. Editors complete them only because they are spelt out."""

    def expecting(self, kind: DataKind) -> ReadOptions:
        """Return these options for local files whose method takes only this kind.

        A running site may expect only a `second` kind, since a reader may skip its guards for any
        other.
        """
        return _reading(kind, self.questions)(**self.keywords())

    def asked(self, questions: Iterable[str]) -> ReadOptions:
        """Return these options for data that will be asked only these questions."""
        return _reading(self.expected, frozenset(questions))(**self.keywords())


@dataclass(kw_only=True)
class MethodOptions(SubjectsMethodOptions, AssociationsMethodOptions, SignedMethodOptions):
    """All options that some method reads."""


@dataclass(kw_only=True)
class SumOptions(
    AssociationsSealOptions, SubjectsSealOptions, EffectsSealOptions, SignedSealOptions
):
    """All options that set the parameters of some sealed sum."""


@cache
def _reading(kind: DataKind | None, questions: frozenset[str]) -> type[ReadOptions]:
    return type("ReadOptions", (ReadOptions,), {"expected": kind, "questions": questions})


def _module(folder: str, part: str) -> str:
    return f"{__package__}.{folder}.{part}".removesuffix(".")


@cache
def parts(name: str) -> list[ModuleType]:
    """Import the part of this name from each folder that has it."""
    modules = (_module(folder, name) for folder in FOLDERS)
    return [
        importlib.import_module(module) for module in modules if importlib.util.find_spec(module)
    ]


def part_of(kind: DataKind, name: str) -> ModuleType:
    """Import the part of this name from one kind's folder."""
    return importlib.import_module(_module(_FOLDER_OF[kind], name))


_FOLDER_OF: dict[DataKind, str] = {
    kind: folder for folder, part in zip(FOLDERS, parts(""), strict=True) for kind in part.KINDS
}
DATA_KINDS = {kind.name: kind for kind in _FOLDER_OF}
DEFAULT_KIND = next(iter(_FOLDER_OF))
SECOND_KINDS = [kind.second for kind in _FOLDER_OF if kind.second]


def kind_named(name: str) -> DataKind:
    """Return the kind that a message names. Raise ProtocolError for an unknown one."""
    if name not in DATA_KINDS:
        raise ProtocolError(f"its kind of data, {name[:40]!r}, is unknown")
    return DATA_KINDS[name]


def of_stated_name(name: str | None) -> DataKind:
    """Return the first kind that has this `stated_name`."""
    return DATA_KINDS[name] if name else DEFAULT_KIND


_WORDINGS = [wording, *parts("wording")]
DOUBTS: dict[str, wording.Doubt] = dict(
    sorted((entry for part in _WORDINGS for entry in part.DOUBTS.items()), key=itemgetter(1))
)
DOUBT_CODES = {doubt.number: code for code, doubt in DOUBTS.items()}
# The codes that end a run unless they are accepted, and those of the doubts that are only notes.
STOPS = frozenset(code for code, doubt in DOUBTS.items() if doubt.stops).union(
    *(part.STOPS for part in _WORDINGS)
)
NOTES = frozenset(code for code, doubt in DOUBTS.items() if not doubt.stops)
WORDING: dict[str, str] = {
    **{code: "At {nodes}: " + doubt.text for code, doubt in DOUBTS.items()},
    **{code: text for part in _WORDINGS for code, text in (part.STOPS | part.WARNINGS).items()},
}

FORMS: dict[str, type[Question[Any]]] = {
    form.form: form for part in parts("questions") for form in part.QUESTIONS
}
# The forms of one question share its name and what it could give, so the first stands for all.
QUESTIONS = {
    name: next(form for form in FORMS.values() if form.name == name)
    for name in dict.fromkeys(form.name for form in FORMS.values())
}
SUM_QUESTIONS = {form.name: form for form in FORMS.values() if issubclass(form, SumQuestion)}
# Those that an open site's `allow` may name.
PLAIN_QUESTIONS = [name for name, form in QUESTIONS.items() if not issubclass(form, SumQuestion)]

# By their fields in a DecideRequest.
RULES: dict[str, type[rules.Rule]] = {
    rule.field_name: rule
    for part in (rules, *parts("questions"))
    for rule in getattr(part, "RULES", ())
}


def questions_about(kind: DataKind) -> set[str]:
    """Return the names of the questions that can be asked of this kind of data."""
    return {form.name for form in FORMS.values() if kind.serves(form.takes)}
