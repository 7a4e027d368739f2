"""The site's rules as its operator writes them: a node's flags, and a dataset's keys."""

import re
from dataclasses import dataclass
from typing import Any

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError
from starfdr_common.identity.analysts import PIN, Analyst
from starfdr_common.kinds import registry
from starfdr_common.kinds.registry import PLAIN_QUESTIONS, ReadOptions
from starfdr_common.options import Option, Options, Plain, checks, panels
from starfdr_node.policy import ALL, OpenPolicy, Policy

_BITS = checks.whole(0, 2**63 - 1)
_LEVELS = checks.whole(1, limits.LEVELS)
_MEANT_AS_A_PIN = re.compile(rf"(?i)(\W[0-9a-f]{{32,}}|{PIN}[0-9a-f]{{8,}})\W*$")


@checks.TEXTS
def _questions(given: Any, flag: str) -> tuple[str, ...]:
    """Return the names of questions in a list, or in text with commas, in lower case."""
    names = tuple(
        name.strip().lower() for entry in checks.texts(given, flag) for name in entry.split(",")
    )
    if unknown := sorted(set(names) - {ALL, *PLAIN_QUESTIONS}):
        raise InputError(
            f"{unknown[0]!r} is no question that a site can allow. Use {ALL}, or some of: "
            f"{', '.join(PLAIN_QUESTIONS)}."
        )
    return names


@checks.TEXTS
def _analysts(given: Any, flag: str) -> tuple[str, ...]:
    """Return the analysts' names, each with any pinned key.

    A name may hold a comma, so text is not split.
    """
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


@dataclass(kw_only=True)
class SiteRules(Options):
    """The flags of a node that serves one file. They stand for the keys of its one dataset."""

    panel = panels.RULES
    # fmt: off
    allow: Option[checks.Texts, tuple[str, ...]] = Option((), _questions,
        f"Answer these questions, and no others: {ALL}, or some of {', '.join(PLAIN_QUESTIONS)}. "
        "Without it, a node with your data answers nothing.", "QUESTION")
    deny: Option[checks.Texts, tuple[str, ...]] = Option((), _questions,
        "Take these out of --allow.", "QUESTION")
    max_bits: Plain[int | None] = Option(None, _BITS, "The most that one run may draw.", "B")
    max_levels: Plain[int | None] = Option(None, _LEVELS,
        f"The finest grid for each row's level: {limits.SITE_LEVELS} by default, and any with "
        f"--allow {ALL}.", "Q")
    # fmt: on

    @property
    def as_keys(self) -> "DatasetRules":
        return DatasetRules(allow=self.allow, max_bits=self.max_bits, levels=self.max_levels)

    def policy(self) -> Policy:
        return self.as_keys.policy("", deny=self.deny)


@dataclass(kw_only=True)
class DatasetRules(Options):
    """The keys of a dataset. docs/operating.md explains them."""

    allow: Option[checks.Texts, tuple[str, ...]] = Option(
        (), _questions, "Answer these, and no others.", "QUESTION"
    )
    levels: Plain[int | None] = Option(None, _LEVELS, "The finest grid.", "Q")
    analysts: Option[checks.Texts, tuple[str, ...] | None] = Option(
        None, _analysts, "Only these may ask.", "NAME"
    )
    max_bits: Plain[int | None] = Option(None, _BITS, "The most that one run may draw.", "B")
    lifetime_bits: Plain[int | None] = Option(None, _BITS, "The most that all runs may draw.", "B")
    share_discoveries: Plain[bool] = Option(False, checks.switch, "Send them to the analyst.")

    def fitted(self, reading: ReadOptions) -> ReadOptions:
        """Return the options for reading, given what it allows.

        Where a table has no default kind, a site that names the second's question means that one.
        """
        reading = reading if ALL in self.allow else reading.asked(self.allow)
        meant = [k for k in registry.SECOND_KINDS if k.purpose and k.default_question in self.allow]
        return reading.expecting(meant[0]) if meant else reading

    def policy(self, dataset: str, *, deny: tuple[str, ...] = ()) -> Policy:
        """Return the policy that these keys give the dataset of this name."""
        return OpenPolicy(
            dataset=dataset,
            analysts=self.analysts,
            allow=self.allow,
            deny=deny,
            levels=self.levels or (None if ALL in self.allow else limits.SITE_LEVELS),
            share_discoveries=self.share_discoveries and bool(self.allow),
            max_bits=self.max_bits,
            lifetime_bits=self.lifetime_bits,
        )
