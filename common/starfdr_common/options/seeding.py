"""The one option that both a node and a center have, since either may draw knockoffs."""

from dataclasses import dataclass

from starfdr_common.options import Option, Options, Panel, Plain, checks


@dataclass(kw_only=True)
class SeedOptions(Options):
    # fmt: off
    seed: Plain[int] = Option(0, checks.whole(0, 2**53),
        "Knockoffs are random. The same data and seed give the same ones.", "S", Panel.TABLES)
