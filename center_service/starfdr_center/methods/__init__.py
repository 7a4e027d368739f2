"""The registry of methods. The CLI, the demo and the report all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from starfdr_center.methods import (
    adaptive,
    exact,
    global_tests,
    intersection,
    pooled,
    quantized,
    sampled,
)
from starfdr_center.methods.outcome import Outcome
from starfdr_center.network import Network
from starfdr_center.options import Options
from starfdr_common import limits
from starfdr_common.errors import InputError

SETTINGS = {
    "I": "a decision for each hypothesis",
    "II": "is there any signal?",
    "III": "the same hypotheses at every node",
}


@dataclass(frozen=True)
class Method:
    """`kind` is the question that it asks, and `parameters` the options that it reads.

    `description` completes "The method ..." in a report's methods paragraph.
    """

    name: str
    setting: Literal["I", "II", "III"]
    cost_class: str
    kind: str
    parameters: tuple[str, ...]
    decide: Callable[[Network, Options], Outcome]
    description: str

    @property
    def takes_knockoffs(self) -> bool:
        """Whether it stays valid where a null is negative more often than positive."""
        return self.setting == "I" or self.name.startswith("global-")


_LEVELS, _SAMPLES = ("levels", "quantizer"), ("samples", "quantizer")
_PAPER = "Pournaderi and Xiang"

# fmt: off
METHODS = {method.name: method for method in (
    Method("exact-bc", "I", "O(log m) a probe", "probe", ("scale",), exact.exact_bc,
           "selects exactly what the Barber-Candès procedure selects on the pooled statistics, "
           "from counts at thresholds that the center narrows round by round"),
    Method("adaptive-bc", "I", "O(log m)", "bin", ("samples",), adaptive.adaptive_bc,
           "bins each site's statistics by rank, and removes the lowest bin of one site after "
           "another, blind to the remaining signs, until the Barber-Candès estimate passes"),
    Method("sampled-bc", "I", "O(log m)", "sample", _SAMPLES, sampled.sampled_bc,
           "applies the Barber-Candès procedure to counts sampled on a grid of normalized "
           f"thresholds ({_PAPER}, Algorithm 2)"),
    Method("quantized-bc", "I", "O(m)", "quantize", _LEVELS, quantized.quantized_bc,
           f"applies the Barber-Candès procedure to pooled signed levels ({_PAPER}, Algorithm 1)"),
    Method("pooled-bc", "I", "raw", "raw", ("scale",), pooled.pooled_bc,
           "applies the Barber-Candès procedure to all statistics, gathered at the center"),
    Method("global-quantized-bc", "II", "O(m)", "quantize", _LEVELS,
           global_tests.global_quantized_bc,
           "rejects if the Barber-Candès procedure selects any of the pooled signed levels "
           f"({_PAPER}, section V-A)"),
    Method("wilcoxon", "II", "O(m)", "quantize", (*_LEVELS, "wilcoxon"), global_tests.wilcoxon,
           f"applies Wilcoxon's signed-rank test to pooled signed levels ({_PAPER}, section V-A)"),
    Method("sign", "II", "O(log m)", "signs", (), global_tests.sign,
           f"applies the sign test to the sites' counts of signs ({_PAPER}, section V-B)"),
    Method("global-sampled-bc", "II", "O(log m)", "sample", _SAMPLES,
           global_tests.global_sampled_bc,
           "rejects if the Barber-Candès estimate passes at any sampled threshold "
           f"({_PAPER}, section V-B)"),
    Method("wilcoxon-simes", "II", "O(1)", "p-value", ("p_levels", "censor", "wilcoxon"),
           global_tests.wilcoxon_simes,
           "combines each site's quantized Wilcoxon p-value by Simes' rule "
           f"({_PAPER}, Algorithm 3)"),
    Method("sign-simes", "II", "O(1)", "p-value", ("p_levels", "censor"), global_tests.sign_simes,
           "combines each site's quantized sign-test p-value by Simes' rule "
           f"({_PAPER}, section V-C)"),
    Method("averaged-bc", "III", "O(m)", "quantize", _LEVELS, intersection.averaged_bc,
           "applies the Barber-Candès procedure to each hypothesis's signed level, averaged over "
           f"the sites ({_PAPER}, Algorithm 4)"),
    Method("sign-bh", "III", "O(m)", "quantize", (), intersection.sign_bh,
           "applies the Benjamini-Hochberg procedure to each hypothesis's sign test across sites"),
    Method("sign-seqstep", "III", "O(m)", "quantize", (*_LEVELS, "cutoff"),
           intersection.sign_seqstep,
           "applies SeqStep+ to each hypothesis's sign test across sites, in the order of the "
           "summed unsigned levels"),
    Method("sign-selective-seqstep", "III", "O(m)", "quantize", (*_LEVELS, "cutoff"),
           intersection.sign_selective_seqstep,
           "applies Selective SeqStep+ to each hypothesis's sign test across sites, in the order "
           "of the summed unsigned levels"),
)}
# fmt: on


def method_for(options: Options) -> Method:
    method = METHODS.get(options.method)
    if method is None:
        raise InputError(f"--method must be one of {', '.join(METHODS)}, not {options.method!r}.")
    if method.kind == "bin" and options.samples > limits.BINS:
        raise InputError(f"--samples may be at most {limits.BINS:,} for {method.name}.")
    return method
