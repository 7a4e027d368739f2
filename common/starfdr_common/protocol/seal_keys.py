"""The flags of `starfdr cohort --seal` that set a sum's parameters. Each kind adds its own."""

from dataclasses import dataclass
from typing import Any

from starfdr_common.options import Option, Options, Plain, checks
from starfdr_common.stats import fixed_point


@dataclass(kw_only=True)
class SealKeyOptions(Options):
    # fmt: off
    scale: Plain[int | None] = Option(None, checks.whole(*fixed_point.SCALES),
        f"For a sum in fixed point, the binary digits after the point; {fixed_point.SCALE} by "
        "default. A node's log says if it needs another.", "BITS")
    # fmt: on

    def keys_of(self, name: str) -> dict[str, Any]:
        """Return the keys of a seal that the option of this name sets, with their values."""
        return {name: getattr(self, name)}
