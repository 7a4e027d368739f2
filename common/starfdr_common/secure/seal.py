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
    """`listed` is the digest of the ids or the columns that all sites hold, if they must."""

    question: SumQuestion[Any]
    listed: str = ""

    @property
    def keys(self) -> dict[str, Any]:
        listed = {"list": self.listed} if self.listed else {}
        return {"question": self.question.name, **self.question.audited, **listed}

    @property
    def text(self) -> str:
        """What messages hold, and the fingerprint covers."""
        return json.dumps(self.keys, sort_keys=True, separators=(",", ":"))

    def line(self, fingerprint: str) -> str:
        """For a site's config."""
        keys = self.keys | {"fingerprint": fingerprint}
        return (
            f"seal = {{ {', '.join(f'{key} = {json.dumps(own)}' for key, own in keys.items())} }}"
        )

    def with_check_digits(self, dataset: str, digest: str) -> str:
        """A fingerprint ends in these, so that a node sees an edited line as it starts."""
        head = digest[:-_CHECK_DIGITS]
        checked = json.dumps([dataset, self.text, head]).encode()
        return head + hashlib.sha256(checked).hexdigest()[:_CHECK_DIGITS]

    @classmethod
    def of_keys(cls, keys: Mapping[str, Any]) -> Self:
        """Raises ProtocolError unless these are just the keys of some seal."""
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
        try:
            keys = json.loads(text)
            return cls.of_keys(keys if isinstance(keys, dict) else {})
        except (ValueError, RecursionError, ProtocolError):
            raise ProtocolError("A site has sent a seal that cannot be read.") from None
