"""The site's rules as its operator writes them: a node's flags, and a dataset's keys."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.identity.analysts import PIN, Analyst
from starfdr_common.options import Option, Options, Panel, Plain, checks
from starfdr_common.protocol.questions import (
    ALLOWABLE,
    DEFAULT_QUESTIONS,
    OPT_IN_QUESTIONS,
    PLAIN_QUESTIONS,
    SUM_QUESTIONS,
)
from starfdr_common.protocol.seal import Seal
from starfdr_node.policy import AS_KEYS, SUMMED_QUESTIONS, Policy

_BITS = checks.whole(0, 2**63 - 1)
_MORE_THAN_A_SEAL = ("allow", "share_discoveries", "cohort")
_LEVELS = checks.whole(1, limits.LEVELS)
_MEANT_AS_A_PIN = re.compile(rf"(?i)(\W[0-9a-f]{{32,}}|{PIN}[0-9a-f]{{8,}})\W*$")


@checks.TEXTS
def _questions(given: Any, flag: str) -> tuple[str, ...]:
    names = tuple(name.strip() for entry in checks.texts(given, flag) for name in entry.split(","))
    if unknown := sorted(set(names) - set(ALLOWABLE)):
        raise InputError(f"{unknown[0]!r} is no question. Use one of: {', '.join(ALLOWABLE)}.")
    return names


@checks.TEXTS
def _analysts(given: Any, flag: str) -> tuple[str, ...]:
    """A name may hold a comma, so text is not split."""
    names = checks.texts(given, flag)
    if not all(names) or (isinstance(given, str) and "," in given):
        raise InputError(f'{flag} must list each name by itself, as in ["ana", "bob"].')
    for entry in names:
        if _MEANT_AS_A_PIN.search(entry) and not Analyst.of_entry(entry).key:
            raise InputError(
                f'{flag} has {entry!r}. To pin a key, write "NAME{PIN}FINGERPRINT", with all 32 '
                "digits in lower case, as `starfdr join` printed them."
            )
    return names


def _fingerprint(given: Any, flag: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{64}", text := str(given).strip().lower()):
        raise InputError(
            f"{flag} must be a fingerprint of 64 hexadecimal digits. Copy the last line of "
            "`starfdr cohort DATASET`, and until you have it, write allow = [] instead."
        )
    return text


class SealLine(NamedTuple):
    seal: Seal
    fingerprint: str


_COPY_THE_LINE = "Copy the last line of `starfdr cohort DATASET --seal` just as it is."


@checks.Form("the table in braces that `starfdr cohort DATASET --seal` prints", (dict,))
def _seal(given: Any, flag: str) -> SealLine:
    if isinstance(given, SealLine):
        return given
    keys = dict(given)
    fingerprint = str(keys.pop("fingerprint", ""))
    if not re.fullmatch(r"[0-9a-f]{64}", fingerprint):
        raise InputError(f"{flag} lacks a fingerprint of 64 digits. {_COPY_THE_LINE}")
    try:
        return SealLine(Seal.of_keys(keys), fingerprint)
    except ProtocolError as error:
        raise InputError(f"{flag} is not valid, since {error}. {_COPY_THE_LINE}") from None


def _allowed(allow: Collection[str]) -> frozenset[str]:
    """A list of just plain questions that are off by default is added to the defaults."""
    adds = set(allow).issubset(OPT_IN_QUESTIONS)
    return DEFAULT_QUESTIONS.union(allow) if adds else frozenset(allow)


def _check_plain(allow: Collection[str]) -> None:
    if masked := [name for name in allow if name not in PLAIN_QUESTIONS]:
        raise InputError(
            f"{masked[0]!r} is answered only under masks. It needs a dataset with a `cohort` in a "
            "site's config."
        )


@dataclass(kw_only=True)
class SiteRules(Options):
    """The flags of a node that serves one file."""

    panel = Panel.RULES
    # fmt: off
    allow: Option[checks.Texts, tuple[str, ...]] = Option((), _questions,
        f"Answer only these questions: {', '.join(PLAIN_QUESTIONS)}. If you list only those that "
        f"are off by default ({', '.join(OPT_IN_QUESTIONS)}), they are added to the defaults.",
        "QUESTION")
    deny: Option[checks.Texts, tuple[str, ...]] = Option((), _questions,
        "Refuse these questions.", "QUESTION")
    max_bits: Plain[int | None] = Option(None, _BITS, "The most that one run may draw.", "B")
    max_levels: Plain[int | None] = Option(None, _LEVELS,
        "The finest grid on which it gives each row's level.", "Q")
    # fmt: on

    def policy(self) -> Policy:
        _check_plain(self.allow)
        return Policy(_allowed(self.allow) - set(self.deny), self.max_bits, self.max_levels)


@dataclass(kw_only=True)
class DatasetRules(Options):
    """The keys of a named dataset. docs/site.md explains them."""

    allow: Option[checks.Texts, tuple[str, ...] | None] = Option(
        None, _questions, "Answer only these.", "QUESTION"
    )
    levels: Plain[int] = Option(limits.SITE_LEVELS, _LEVELS, "The finest grid.", "Q")
    analysts: Option[checks.Texts, tuple[str, ...] | None] = Option(
        None, _analysts, "Only these may ask.", "NAME"
    )
    max_bits: Plain[int | None] = Option(None, _BITS, "The most that one run may draw.", "B")
    lifetime_bits: Plain[int | None] = Option(None, _BITS, "The most that all runs may draw.", "B")
    share_discoveries: Plain[bool] = Option(False, checks.switch, "Send them to the analyst.")
    cohort: Plain[str] = Option("", _fingerprint, "Give only secure sums.", "FINGERPRINT")
    seal: Option[Any, SealLine | None] = Option(None, _seal, "Give only one masked sum.", "LINE")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seal and (more := [key for key in _MORE_THAN_A_SEAL if getattr(self, key)]):
            raise InputError(
                f"it has a seal, and {more[0]} would let more out than that. Delete {more[0]}."
            )

    def policy(self, dataset: str) -> Policy:
        names = frozenset() if self.allow == () else _allowed(self.allow or ())
        seal, cohort = self.seal or (None, self.cohort)
        if seal and seal.with_check_digits(dataset, cohort) != cohort:
            raise InputError(
                "its seal was changed, or is that of a dataset with another name. The sites have "
                f"not agreed on this one. {_COPY_THE_LINE}"
            )
        if seal:
            names = frozenset([seal.question.name])
        elif cohort and SUM_QUESTIONS.keys() & set(self.allow or ()):  # It adds no defaults.
            names = frozenset(self.allow or ())
        elif not cohort:
            _check_plain(names)
        return Policy(
            names & SUMMED_QUESTIONS if cohort else names,
            self.max_bits,
            self.levels,
            dataset=dataset,
            analysts=self.analysts,
            lifetime_bits=self.lifetime_bits,
            share_discoveries=self.share_discoveries,
            cohort=cohort,
            seal=seal,
            grids_nest=True,
            has_lifetime=True,
            spelling=AS_KEYS,
        )
