"""A run's warnings as data."""

import shlex
from dataclasses import dataclass, field, replace
from typing import Any, Self

from starfdr_common.base.text import counted, listing, quoted
from starfdr_common.data.wording import UNCONFIRMED, WORDED, with_example
from starfdr_common.kinds import registry


@dataclass(frozen=True)
class Notice:
    """One warning: what kind it is, the nodes that it is about, and the facts to fill in."""

    code: str
    nodes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def worded(cls, text: str) -> Self:
        return cls(WORDED, facts={"text": text})

    @classmethod
    def no_effect(cls, flag: str, method: str) -> Self:
        return cls("no-effect", facts={"flag": flag, "method": method})

    @classmethod
    def from_dict(cls, stored: dict[str, Any], text: str) -> Self:
        """Load a stored warning.

        `text` is its writer's wording, which serves for an unknown code.
        """
        try:
            notice = cls(stored["code"], stored["nodes"], stored["facts"])
            notice.words()
        except (LookupError, TypeError, ValueError):
            return cls.worded(text)
        return notice

    def reached_by(self, flags: list[str]) -> Self:
        """Return it with the flags that lead from here to the history which holds the run."""
        if self.code == UNCONFIRMED and self.facts["resume"]:
            return replace(self, facts=self.facts | {"flags": flags})
        return self

    def words(self, *, with_ids: bool = True) -> str:
        fields = {"names": listing(self.nodes), "nodes": quoted(self.nodes)}
        if unnamed := self.facts.get("unnamed"):  # Secure sums tell only at how many nodes.
            logs = "log says" if unnamed == 1 else "logs say"
            fields["nodes"] = f"{counted(unnamed, 'site')}, whose own {logs} so"
        if self.code == UNCONFIRMED:
            run, flags = self.facts["resume"], self.facts.get("flags", [])
            fix = f"Run `starfdr resume {shlex.join([run, *flags])}`." if run else "Run it again."
            fields |= {"fix": fix, "first": self.nodes[0]}
        text = (
            registry.WORDING[self.code]
            .format_map({"evidence": "signs"} | self.facts | fields)
            .rstrip()
        )
        if with_ids and (named := self.facts.get("named")):
            text += f" By name: {quoted(named, 20)}."
        if with_ids and (shown := self.facts.get("shown")):
            text += f" {shown}"
        return with_example(text, self.facts.get("example") if with_ids else None)
