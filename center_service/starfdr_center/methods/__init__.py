"""The registry of methods. The CLI, the demo and the report all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from starfdr_center.methods import global_tests, own_hypotheses, shared_hypotheses
from starfdr_center.methods.decisions import Decision
from starfdr_center.methods.plan import Network, Plan
from starfdr_common.protocol.questions.base import Question
from starfdr_common.protocol.questions.bins import Bin
from starfdr_common.protocol.questions.guided import Guided
from starfdr_common.protocol.questions.p_value import LocalPValue
from starfdr_common.protocol.questions.probe import Probe
from starfdr_common.protocol.questions.quantize import Quantize
from starfdr_common.protocol.questions.raw import Raw
from starfdr_common.protocol.questions.sample import Sample
from starfdr_common.protocol.questions.signs import CountSigns

SETTINGS = {
    "I": "Each site's own hypotheses",
    "II": "Any signal at any site",
    "III": "The same hypotheses at every site",
}


class Aim(NamedTuple):
    """What a user may want to know, and the method to take unless there is a reason for another."""

    question: str
    hint: str
    recommended: str


# fmt: off
AIMS = {
    "I": Aim("Which hypotheses hold signal?", "Each site has hypotheses of its own.", "exact-bc"),
    "III": Aim("Which shared hypotheses hold signal?", "Every site tests the same ones.",
               "meta-bc"),
    "replicated": Aim("Which findings replicate?", "Shared ones, with signal at several sites.",
                      "replicated-bc"),
    "II": Aim("Is there any signal at all?", "One yes or no for the whole network.", "sign"),
}
# fmt: on


def setting_words(setting: str) -> str:
    """What is tested, and then the paper's name for that."""
    return f"{SETTINGS[setting]} (Setting {setting})"


@dataclass(frozen=True)
class Method:
    """`question` is the kind that it asks, and `parameters` the settings that a result records.

    `description` completes "The method ..." in a report's methods paragraph. `takes_knockoffs`
    says that it stays valid where a null is negative more often than positive.
    `gives_q_values` that its decision also holds the selection at each lower level.
    `by_median` that it asks for median levels, and `joins_sides` that it tests both directions in
    one. `takes_dependent_sites` says that a shared hypothesis's signs need not be independent from
    site to site, unless the sides are joined.
    """

    name: str
    setting: Literal["I", "II", "III"]
    cost_class: str
    question: type[Question[Any]]
    parameters: tuple[str, ...]
    decide: Callable[[Network, Plan], Decision]
    description: str
    takes_knockoffs: bool = False
    gives_q_values: bool = False
    by_median: bool = False
    joins_sides: bool = False
    takes_dependent_sites: bool = False

    @property
    def aim(self) -> str:
        """Its key in AIMS."""
        return "replicated" if "at_least" in self.parameters else self.setting

    @property
    def by_id(self) -> bool:
        """Whether it matches the nodes' hypotheses by id."""
        return self.setting == "III"


_LEVELS, _SAMPLES = ("levels", "quantizer"), ("samples", "quantizer")
_PAPER = "Pournaderi and Xiang"

# fmt: off
METHODS = {method.name: method for method in (
    Method("exact-bc", "I", "O(log m) a probe", Probe, ("scale",), own_hypotheses.exact_bc,
           "selects exactly what the Barber-Candès procedure selects on the pooled statistics, "
           "from counts at thresholds that the center narrows round by round",
           takes_knockoffs=True, gives_q_values=True),
    Method("adaptive-bc", "I", "O(log m)", Bin, ("samples",), own_hypotheses.adaptive_bc,
           "bins each site's statistics by rank, and removes the lowest bin of one site after "
           "another, blind to the remaining signs, until the Barber-Candès estimate passes",
           takes_knockoffs=True),
    Method("sampled-bc", "I", "O(log m)", Sample, _SAMPLES, own_hypotheses.sampled_bc,
           "applies the Barber-Candès procedure to counts sampled on a grid of normalized "
           f"thresholds ({_PAPER}, Algorithm 2)",
           takes_knockoffs=True),
    Method("quantized-bc", "I", "O(m)", Quantize, _LEVELS, own_hypotheses.quantized_bc,
           f"applies the Barber-Candès procedure to pooled signed levels ({_PAPER}, Algorithm 1)",
           takes_knockoffs=True),
    Method("pooled-bc", "I", "raw", Raw, ("scale",), own_hypotheses.pooled_bc,
           "applies the Barber-Candès procedure to all statistics, gathered at the center",
           takes_knockoffs=True, gives_q_values=True),
    Method("global-quantized-bc", "II", "O(m)", Quantize, _LEVELS,
           global_tests.global_quantized_bc,
           "rejects if the Barber-Candès procedure selects any of the pooled signed levels "
           f"({_PAPER}, section V-A)",
           takes_knockoffs=True),
    Method("wilcoxon", "II", "O(m)", Quantize, (*_LEVELS, "wilcoxon"), global_tests.wilcoxon,
           f"applies Wilcoxon's signed-rank test to pooled signed levels ({_PAPER}, section V-A)"),
    Method("sign", "II", "O(log m)", CountSigns, (), global_tests.sign,
           f"applies the sign test to the sites' counts of signs ({_PAPER}, section V-B)"),
    Method("global-sampled-bc", "II", "O(log m)", Sample, _SAMPLES,
           global_tests.global_sampled_bc,
           "rejects if the Barber-Candès estimate passes at any sampled threshold "
           f"({_PAPER}, section V-B)",
           takes_knockoffs=True),
    Method("wilcoxon-simes", "II", "O(1)", LocalPValue, ("p_levels", "censor", "wilcoxon"),
           global_tests.wilcoxon_simes,
           "combines each site's quantized Wilcoxon p-value by Simes' rule "
           f"({_PAPER}, Algorithm 3)"),
    Method("sign-simes", "II", "O(1)", LocalPValue, ("p_levels", "censor"), global_tests.sign_simes,
           "combines each site's quantized sign-test p-value by Simes' rule "
           f"({_PAPER}, section V-C)"),
    Method("averaged-bc", "III", "O(m)", Quantize, _LEVELS, shared_hypotheses.averaged_bc,
           "applies the Barber-Candès procedure to each hypothesis's signed level, averaged over "
           f"the sites ({_PAPER}, Algorithm 4)",
           gives_q_values=True, takes_dependent_sites=True),
    Method("sign-bh", "III", "O(m)", Quantize, (), shared_hypotheses.sign_bh,
           "applies the Benjamini-Hochberg procedure to each hypothesis's sign test across sites"),
    Method("sign-seqstep", "III", "O(m)", Quantize, (*_LEVELS, "cutoff"),
           shared_hypotheses.sign_seqstep,
           "applies SeqStep+ to each hypothesis's sign test across sites, in the order of the "
           "summed unsigned levels"),
    Method("sign-selective-seqstep", "III", "O(m)", Quantize, (*_LEVELS, "cutoff"),
           shared_hypotheses.sign_selective_seqstep,
           "applies Selective SeqStep+ to each hypothesis's sign test across sites, in the order "
           "of the summed unsigned levels"),
    Method("guided-bc", "I", "O(log m)", Guided, ("bins", "strata"), own_hypotheses.guided_bc,
           "bins each site's statistics within any strata, and removes the lowest bins one after "
           "another, guided by their magnitudes and blind to the remaining signs, until the "
           "Barber-Candès estimate passes",
           takes_knockoffs=True),
    Method("meta-bc", "III", "O(m)", Quantize, (), shared_hypotheses.meta_bc,
           "combines each hypothesis's signed levels over the sites, by a likelihood ratio fitted "
           "blind to its sign or, if two-sided, by whether two halves of the sites agree, and "
           "applies the Barber-Candès procedure",
           gives_q_values=True, by_median=True, joins_sides=True, takes_dependent_sites=True),
    Method("replicated-bc", "III", "O(m)", Quantize, ("at_least",),
           shared_hypotheses.replicated_bc,
           "applies the Barber-Candès procedure to each hypothesis's strength, signed by a "
           "partial-conjunction sign test across sites (after Li, Sesia, Romano, Candès and "
           "Sabatti)",
           gives_q_values=True, by_median=True),
)}
# fmt: on
# Those that a center or node of the first release knows.
FIRST_METHODS = tuple(METHODS)[:15]


def others_for(aim: str) -> list[Method]:
    """The methods that answer a question, besides the recommended one."""
    return [m for m in METHODS.values() if m.aim == aim and m.name != AIMS[aim].recommended]
