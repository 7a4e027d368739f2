"""The registry of methods. The CLI, the demo and the report all read it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from starfdr_common.data.kind import COMPETITION, EFFECTS, P_VALUES, SIGNED, TABLE, DataKind
from starfdr_common.kinds.effects.methods import meta_analysis as effects
from starfdr_common.kinds.effects.methods import summed
from starfdr_common.kinds.effects.questions.plain import EffectsCells
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.p_values.methods import exact_bh as p_values
from starfdr_common.kinds.p_values.questions import ProbeLines
from starfdr_common.kinds.signed.methods import (
    global_tests,
    histograms,
    own_hypotheses,
    shared_hypotheses,
)
from starfdr_common.kinds.signed.methods.decisions import Axis, Decision
from starfdr_common.kinds.signed.questions.bins import Bin
from starfdr_common.kinds.signed.questions.guided import Guided
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.kinds.signed.questions.level_counts import LevelCounts
from starfdr_common.kinds.signed.questions.p_value import LocalPValue
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.kinds.signed.questions.quantize import Quantize
from starfdr_common.kinds.signed.questions.raw import Raw
from starfdr_common.kinds.signed.questions.sample import Sample
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.kinds.subjects.methods import joint_knockoffs as tables
from starfdr_common.kinds.subjects.questions import CrossProducts, ProductSums
from starfdr_common.methods.options import Alternative
from starfdr_common.methods.plan import Network, Plan
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.sums import SumQuestion

SETTINGS = {
    "I": "Each site's own hypotheses",
    "II": "Any signal at any site",
    "III": "The same hypotheses at every site",
}


class Aim(NamedTuple):
    """What a user may want to know, and the method to take unless there is a reason for another."""

    setting: Literal["I", "II", "III"]
    wording: str
    hint: str
    recommended: str


# fmt: off
AIMS = {
    "I": Aim("I", "Which hypotheses hold signal?", "Each site has hypotheses of its own.",
             "exact-bc"),
    "III": Aim("III", "Which shared hypotheses hold signal?", "Every site tests the same ones.",
               "meta-bc"),
    "replicated": Aim("III", "Which findings replicate?",
                      "Shared ones, with signal at several sites.", "replicated-bc"),
    "II": Aim("II", "Is there any signal at all?", "One yes or no for the whole network.", "sign"),
}
# fmt: on


def setting_words(setting: str) -> str:
    """What is tested, and then the paper's name for that."""
    return f"{SETTINGS[setting]} (Setting {setting})"


class FromSum(NamedTuple):
    """How a method decides from the one sum that a seal gives.

    Any `description` takes the place of the method's own.
    """

    question: type[SumQuestion[Any]]
    decide: Callable[[Any, Any, Plan], Decision]
    description: str = ""


@dataclass(frozen=True)
class Method:
    """One way to an answer. `aim` is a key of AIMS, and a result records its `parameters`.

    `description` completes "The method ..." in a report's methods paragraph.
    """

    name: str
    aim: str
    cost_class: str
    question: type[Question[Any]]
    parameters: tuple[str, ...]
    decide: Callable[[Network, Plan], Decision]
    description: str
    takes: tuple[DataKind, ...]  # The kinds of data for which it is valid.
    from_sum: FromSum | None = None
    gives_q_values: bool = False  # Its decision also holds the selection at each lower alpha.
    by_median: bool = False  # It asks for median levels.
    joins_sides: bool = False  # It tests both directions in one.
    takes_dependent_sites: bool = False  # Unless the sides are joined.
    builds_on_bc: bool = False  # A report then credits Barber and Candès.
    alternative: Alternative = "greater"  # Unless the run names one.
    rows_in: Axis | None = None  # Its discoveries' statistic, if it stops on something else.

    @property
    def setting(self) -> str:
        return AIMS[self.aim].setting

    @property
    def by_id(self) -> bool:
        """Whether it matches the nodes' hypotheses by id. A table's answer names its own."""
        return self.setting == "III" and TABLE not in self.takes


_LEVELS, _SAMPLES = ("levels", "quantizer"), ("samples", "quantizer")
_FAIR_COINS, _ANY_KNOCKOFFS = (SIGNED,), (SIGNED, COMPETITION)
_PAPER = "Pournaderi and Xiang"

# fmt: off
METHODS = {method.name: method for method in (
    Method("exact-bc", "I", "O(log m) a probe", Probe, ("scale",), own_hypotheses.exact_bc,
           "selects exactly what the Barber-Candès procedure selects on the pooled statistics, "
           "from counts at thresholds that the center narrows round by round",
           _ANY_KNOCKOFFS, gives_q_values=True,
           builds_on_bc=True, from_sum=FromSum(Histogram, histograms.exact_bc,
           "applies the Barber-Candès procedure to the pooled statistics, each rounded toward zero "
           "to a fixed grid")),
    Method("adaptive-bc", "I", "O(log m)", Bin, ("samples",), own_hypotheses.adaptive_bc,
           "bins each site's statistics by rank, and removes the lowest bin of one site after "
           "another, blind to the remaining signs, until the Barber-Candès estimate passes",
           _ANY_KNOCKOFFS, builds_on_bc=True),
    Method("sampled-bc", "I", "O(log m)", Sample, _SAMPLES, own_hypotheses.sampled_bc,
           "applies the Barber-Candès procedure to counts sampled on a grid of normalized "
           f"thresholds ({_PAPER}, Algorithm 2)",
           _ANY_KNOCKOFFS, builds_on_bc=True),
    Method("quantized-bc", "I", "O(m)", Quantize, _LEVELS, own_hypotheses.quantized_bc,
           f"applies the Barber-Candès procedure to pooled signed levels ({_PAPER}, Algorithm 1)",
           _ANY_KNOCKOFFS, builds_on_bc=True),
    Method("pooled-bc", "I", "raw", Raw, ("scale",), own_hypotheses.pooled_bc,
           "applies the Barber-Candès procedure to all statistics, gathered at the center",
           _ANY_KNOCKOFFS, gives_q_values=True, builds_on_bc=True),
    Method("global-quantized-bc", "II", "O(m)", Quantize, _LEVELS,
           global_tests.global_quantized_bc,
           "rejects if the Barber-Candès procedure selects any of the pooled signed levels "
           f"({_PAPER}, section V-A)",
           _ANY_KNOCKOFFS, builds_on_bc=True),
    Method("wilcoxon", "II", "O(m)", Quantize, (*_LEVELS, "wilcoxon"), global_tests.wilcoxon,
           f"applies Wilcoxon's signed-rank test to pooled signed levels ({_PAPER}, section V-A)",
           _FAIR_COINS),
    Method("sign", "II", "O(log m)", CountSigns, (), global_tests.sign,
           f"applies the sign test to the sites' counts of signs ({_PAPER}, section V-B)",
           _FAIR_COINS,
           from_sum=FromSum(Histogram, histograms.sign)),
    Method("global-sampled-bc", "II", "O(log m)", Sample, _SAMPLES,
           global_tests.global_sampled_bc,
           "rejects if the Barber-Candès estimate passes at any sampled threshold "
           f"({_PAPER}, section V-B)",
           _ANY_KNOCKOFFS, builds_on_bc=True),
    Method("wilcoxon-simes", "II", "O(1)", LocalPValue, ("p_levels", "censor", "wilcoxon"),
           global_tests.wilcoxon_simes,
           "combines each site's quantized Wilcoxon p-value by Simes' rule "
           f"({_PAPER}, Algorithm 3)",
           _FAIR_COINS),
    Method("sign-simes", "II", "O(1)", LocalPValue, ("p_levels", "censor"), global_tests.sign_simes,
           "combines each site's quantized sign-test p-value by Simes' rule "
           f"({_PAPER}, section V-C)",
           _FAIR_COINS),
    Method("averaged-bc", "III", "O(m)", Quantize, _LEVELS, shared_hypotheses.averaged_bc,
           "applies the Barber-Candès procedure to each hypothesis's signed level, averaged over "
           f"the sites ({_PAPER}, Algorithm 4)",
           _FAIR_COINS, gives_q_values=True,
           takes_dependent_sites=True, builds_on_bc=True),
    Method("sign-bh", "III", "O(m)", Quantize, (), shared_hypotheses.sign_bh,
           "applies the Benjamini-Hochberg procedure to each hypothesis's sign test across sites",
           _FAIR_COINS, rows_in=Axis.MEAN_LEVEL),
    Method("sign-seqstep", "III", "O(m)", Quantize, (*_LEVELS, "cutoff"),
           shared_hypotheses.sign_seqstep,
           "applies SeqStep+ to each hypothesis's sign test across sites, in the order of the "
           "summed unsigned levels",
           _FAIR_COINS, builds_on_bc=True, rows_in=Axis.MEAN_LEVEL),
    Method("sign-selective-seqstep", "III", "O(m)", Quantize, (*_LEVELS, "cutoff"),
           shared_hypotheses.sign_selective_seqstep,
           "applies Selective SeqStep+ to each hypothesis's sign test across sites, in the order "
           "of the summed unsigned levels",
           _FAIR_COINS, builds_on_bc=True, rows_in=Axis.MEAN_LEVEL),
    Method("guided-bc", "I", "O(log m)", Guided, ("bins", "strata"), own_hypotheses.guided_bc,
           "bins each site's statistics within any strata, and removes the lowest bins one after "
           "another, guided by their magnitudes and blind to the remaining signs, until the "
           "Barber-Candès estimate passes",
           _ANY_KNOCKOFFS, builds_on_bc=True),
    Method("meta-bc", "III", "O(m)", Quantize, (), shared_hypotheses.meta_bc,
           "combines each hypothesis's signed levels over the sites, by a likelihood ratio fitted "
           "blind to its sign or, if two-sided, by whether two halves of the sites agree, and "
           "applies the Barber-Candès procedure",
           _FAIR_COINS, gives_q_values=True, by_median=True,
           joins_sides=True, takes_dependent_sites=True, builds_on_bc=True,
           from_sum=FromSum(LevelCounts, shared_hypotheses.meta_bc_of_counts)),
    Method("replicated-bc", "replicated", "O(m)", Quantize, ("at_least",),
           shared_hypotheses.replicated_bc,
           "applies the Barber-Candès procedure to each hypothesis's strength, signed by a "
           "partial-conjunction sign test across sites (after Li, Sesia, Romano, Candès and "
           "Sabatti)",
           _FAIR_COINS, gives_q_values=True, by_median=True,
           builds_on_bc=True,
           from_sum=FromSum(LevelCounts, shared_hypotheses.replicated_bc_of_counts)),
    Method("exact-bh", "I", "O(log m) a probe", ProbeLines, ("adjust",), p_values.exact_bh,
           "selects exactly what a step-up procedure selects on the pooled p-values, from counts "
           "at thresholds that the center narrows round by round",
           (P_VALUES,), gives_q_values=True,
           from_sum=FromSum(Histogram, histograms.exact_bh,
           "applies a step-up procedure to the pooled p-values, each rounded up to a fixed grid")),
    Method("meta-analysis", "III", "O(m)", EffectsCells,
           ("model", "adjust", "p_below", "at_least", "held_by", "genomic_control", "all_rows",
            "reverse"),
           effects.meta_analysis,
           "matches the sites' rows by id, aligns any alleles, and selects exactly what a "
           "meta-analysis of the pooled effects selects",
           (EFFECTS,), gives_q_values=True, joins_sides=True,
           alternative="two-sided", from_sum=FromSum(EffectsSums, summed.meta_analysis,
           "pools the effects of an agreed list of ids, from sums over the sites")),
    Method("joint-knockoffs", "III", "O(m²)", CrossProducts, ("seed", "draws", "equal_noise"),
           tables.joint_knockoffs,
           "sums the sites' cross-products, draws fixed-X knockoffs of the pooled rows from that "
           "sum, and selects by the difference of each feature's and its knockoff's lasso "
           "coefficients",
           (TABLE,), joins_sides=True, builds_on_bc=True,
           alternative="two-sided", from_sum=FromSum(ProductSums, tables.joint_knockoffs_of_sum)),
)}
# fmt: on


def sealed_for(question: str, kinds: Collection[DataKind]) -> list[Method]:
    """The methods that a seal for this question serves, the usual one first."""
    return [
        method
        for method in METHODS.values()
        if method.from_sum and method.from_sum.question.name == question
        if all(kind in method.takes for kind in kinds)
    ]


def others_for(aim: str) -> list[Method]:
    """The methods that serve an aim, besides the recommended one."""
    return [
        method
        for method in METHODS.values()
        if method.aim == aim or (aim == "replicated" and "at_least" in method.parameters)
        if method.name != AIMS[aim].recommended
    ]
