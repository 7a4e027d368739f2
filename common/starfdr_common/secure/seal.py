"""A seal: the one question that a study's sites answer, as they store it and state it."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from starfdr_common.base.errors import ProtocolError
from starfdr_common.kinds.registry import SUM_QUESTIONS
from starfdr_common.protocol.sums import SumQuestion

_CHECK_DIGITS = 8


@dataclass(frozen=True)
class Seal:
    """The one question that a sealed study answers.

    `listed` is the digest of the ids or columns that all sites hold, if the question needs a list.
    If an id need not be at every site, `held_by` is the fewest sites that hold one.
    """

    question: SumQuestion[Any]
    listed: str = ""
    held_by: int = 0

    @property
    def keys(self) -> dict[str, Any]:
        """The question's name and parameters, and those of its list, as a result has them."""
        of_list = {"list": self.listed, "held_by": self.held_by}
        stated = {key: value for key, value in of_list.items() if value}
        return {"question": self.question.name, **self.question.audited, **stated}

    @property
    def text(self) -> str:
        """The keys as canonical JSON, which messages carry and the fingerprint covers."""
        return json.dumps(self.keys, sort_keys=True, separators=(",", ":"))

    def with_check_digits(self, dataset: str, digest: str) -> str:
        """Return the fingerprint: the digest, ending in a checksum of the dataset and the keys."""
        head = digest[:-_CHECK_DIGITS]
        checked = json.dumps([dataset, self.text, head]).encode()
        return head + hashlib.sha256(checked).hexdigest()[:_CHECK_DIGITS]

    @classmethod
    def of_keys(cls, keys: Mapping[str, Any]) -> Self:
        """Return the seal that has exactly these keys, or raise ProtocolError."""
        given = dict(keys)
        form, listed = SUM_QUESTIONS.get(str(given.pop("question", ""))), given.pop("list", "")
        if form is None:
            raise ProtocolError(f"its question is none of {', '.join(SUM_QUESTIONS)}")
        try:
            held_by = int(given.pop("held_by", 0))
            seal = cls(form.read(form.parameters_type(**given)), listed, held_by)
        except (TypeError, ValueError, OverflowError):
            raise ProtocolError(f"its keys are not those of {form.name!r}") from None
        has_list = re.fullmatch("[0-9a-f]{32}", listed) if isinstance(listed, str) else None
        if seal.keys != keys or bool(has_list) != form.has_list or (listed and not has_list):
            raise ProtocolError(f"its keys are not those of {form.name!r}")
        return seal

    @classmethod
    def of_text(cls, text: str) -> Self:
        """Parse a seal's `text`, or raise ProtocolError."""
        try:
            keys = json.loads(text)
            return cls.of_keys(keys if isinstance(keys, dict) else {})
        except (ValueError, RecursionError, ProtocolError):
            raise ProtocolError("A site has sent a seal that cannot be read.") from None
