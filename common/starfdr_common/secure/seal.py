"""A seal: the one question that a study's sites answer, as their configs and messages state it."""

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
    """

    question: SumQuestion[Any]
    listed: str = ""

    @property
    def keys(self) -> dict[str, Any]:
        """The keys of the `seal` table in a site's config, except the fingerprint."""
        listed = {"list": self.listed} if self.listed else {}
        return {"question": self.question.name, **self.question.audited, **listed}

    @property
    def text(self) -> str:
        """The keys as canonical JSON, which messages carry and the fingerprint covers."""
        return json.dumps(self.keys, sort_keys=True, separators=(",", ":"))

    def line(self, fingerprint: str) -> str:
        """Return the line of TOML that a site adds to its config."""
        keys = self.keys | {"fingerprint": fingerprint}
        pairs = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
        return f"seal = {{ {pairs} }}"

    def with_check_digits(self, dataset: str, digest: str) -> str:
        """Return the fingerprint: the digest, with its last digits replaced by a checksum.

        The checksum lets a node notice an edited line when it starts, without the other sites.
        """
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
            seal = cls(form.read(form.parameters_type(**given)), listed)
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
