"""The options of a proposal."""

import json
from dataclasses import dataclass
from typing import Self

from starfdr_center.methods import METHODS
from starfdr_center.run.options import site_names, stop_codes
from starfdr_common.base.errors import OptionError
from starfdr_common.kinds.registry import SumOptions
from starfdr_common.options import Option, Plain, checks, declared
from starfdr_common.protocol.release import RELEASE

SEALED_METHODS = [name for name, method in METHODS.items() if method.from_sum]


@dataclass(kw_only=True)
class ProposalOptions(SumOptions):
    # fmt: off
    method: Plain[str | None] = Option(None, checks.Choice(SEALED_METHODS),
        "What the sum is for; by default the data's own method.", "NAME")
    sites: Option[checks.Texts, tuple[str, ...] | None] = Option(None, site_names,
        "The sites that take part; by default all that have the dataset.", "NAME,...")
    accept: Option[checks.Texts, tuple[str, ...]] = Option((), stop_codes,
        "Let the sites approve past the stop with this code. Each run then needs it too.", "CODE")
    # fmt: on

    def to_json(self) -> str:
        return json.dumps(self.changed(), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            given = dict(json.loads(text or "{}"))
        except (TypeError, ValueError, RecursionError):
            raise OptionError("Give a proposal's options as a JSON object.") from None
        if unknown := sorted(map(str, given.keys() - declared(cls))):
            raise OptionError(f"starfdr {RELEASE} has no option {unknown[0][:60]!r}. Drop it.")
        return cls(**given)
