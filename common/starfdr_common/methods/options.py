"""The options that methods read. Each has a field of its name in the proto's RunOptions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

from starfdr_common.base import limits
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.p_values.stats.bh import Adjust
from starfdr_common.options import Option, Options, Panel, Plain, checks
from starfdr_common.options.checks import PerNode
from starfdr_common.options.seeding import SeedOptions
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale

Alternative = Literal["greater", "less", "two-sided"]
Wilcoxon = Literal["auto", "asymptotic"]
Proportion: TypeAlias = Option[float | str | Fraction, Fraction]
ByNode: TypeAlias = Option[int | str | Iterable[int | str] | Mapping[str, int], PerNode]

DEFAULT_LEVELS = 16
DEFAULT_AT_LEAST = 2


@dataclass(kw_only=True)
class AlphaOptions(Options):
    alpha: Proportion = Option(
        Fraction(1, 10), checks.proportion, "The error rate to guarantee.", "RATE"
    )


@dataclass(kw_only=True)
class MethodOptions(SeedOptions, AlphaOptions):
    panel = Panel.TUNING
    # fmt: off
    alternative: Plain[Alternative | None] = Option(None, checks.one_of(Alternative),
        "The sign of the effects to look for. By default greater, or for meta-analysis two-sided.",
        "SIDE", Panel.SIGNED)
    q_values: Plain[bool] = Option(False, checks.switch,
        "Give each discovery a q-value, up to alpha.", panel=Panel.OUTPUT)
    at_least: Plain[int | None] = Option(None, checks.whole(1, 2**31),
        f"At how many sites a finding must hold. For replicated-bc, {DEFAULT_AT_LEAST} by default.",
        "R", Panel.SHARED)
    held_by: Plain[int | None] = Option(None, checks.whole(1, 2**31),
        "Test only the ids that this many sites hold.", "K", Panel.SHARED)
    model: Plain[Model | None] = Option(None, checks.one_of(Model),
        "By default fixed, or stouffer if a site has no standard errors or small samples.", "NAME",
        Panel.EFFECTS)
    reverse: Option[checks.Texts, tuple[str, ...]] = Option((), checks.texts,
        "Negate this site's effects, if it compared its groups the other way round.", "SITE",
        Panel.EFFECTS)
    p_below: Option[float | str | Fraction, Fraction | None] = Option(None, checks.proportion,
        "Select by this p-value, such as 5e-8, and claim no FDR.", "P", Panel.EFFECTS)
    genomic_control: Plain[bool] = Option(False, checks.switch,
        "Correct each site for its inflation, lambda.", panel=Panel.EFFECTS)
    all_rows: Plain[bool] = Option(False, checks.switch,
        "Give every hypothesis in --output. Each site then sends all its values.",
        panel=Panel.EFFECTS)
    adjust: Plain[Adjust] = Option("bh", checks.one_of(Adjust),
        "by holds under any dependence, and finds fewer. storey needs independence, and finds "
        "more where signals are many.", "NAME", Panel.P_VALUES)
    draws: Plain[int] = Option(1, checks.whole(1, limits.DRAWS),
        "joint-knockoffs: combine so many draws, such as 25, for a steadier and shorter list.",
        "N", Panel.TABLES)
    equal_noise: Plain[bool] = Option(False, checks.switch,
        "joint-knockoffs: assume one variance at all sites, for a finite-sample guarantee.",
        panel=Panel.TABLES)
    levels: ByNode = Option(PerNode(DEFAULT_LEVELS), checks.per_node(limits.LEVELS),
        "The quantizer's levels, q. By node: 4,16,... or NAME=4.", "Q")
    samples: Plain[int] = Option(32, checks.whole(2, limits.SAMPLES),
        "Sampled thresholds, or bins.", "L")
    quantizer: Plain[Quantizer] = Option("uniform", checks.one_of(Quantizer),
        "How levels are spaced.", "NAME")
    scale: Plain[Scale] = Option("none", checks.one_of(Scale),
        "Rescale each node.", "NAME")
    p_levels: ByNode = Option(PerNode(), checks.per_node(limits.P_LEVELS),
        "Simes: the levels of a p-value, k; lossless by default. By node as for q.", "K")
    censor: Plain[bool] = Option(False, checks.Choice((False, True)),
        "Simes: send no p-value above alpha.")
    wilcoxon: Plain[Wilcoxon] = Option("auto", checks.one_of(Wilcoxon),
        "How Wilcoxon's p-value is computed.", "RULE")
    cutoff: Proportion = Option(Fraction(1, 2), checks.proportion,
        "SeqStep's cutoff on p-values.", "C")
