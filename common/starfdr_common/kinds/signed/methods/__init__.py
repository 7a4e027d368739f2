"""The methods for signed statistics: the paper's, and those that build on them."""

from functools import partial

from starfdr_common.kinds.signed import ANY_KNOCKOFFS, FAIR_COINS
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.methods import (
    global_tests,
    histograms,
    own_hypotheses,
    shared_hypotheses,
)
from starfdr_common.kinds.signed.methods.approvals import compare_levels
from starfdr_common.kinds.signed.methods.plan import SignedPlan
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
from starfdr_common.methods.method import FromSum, Method

_LEVELS, _SAMPLES = ("levels", "quantizer"), ("samples", "quantizer")
_PAPER = "Pournaderi and Xiang"
_method = partial(Method, plan=SignedPlan, is_rarely_tuned=True)

# fmt: off
METHODS = (
    _method("exact-bc", "I", "O(log m) a probe", Probe, ("scale",), own_hypotheses.exact_bc,
            "selects exactly what the Barber-Candès procedure selects on the pooled statistics, "
            "from counts at thresholds that the center narrows round by round",
            ANY_KNOCKOFFS, gives_q_values=True,
            builds_on_bc=True, from_sum=FromSum(Histogram, histograms.exact_bc,
            "applies the Barber-Candès procedure to the pooled statistics, each rounded toward "
            "zero to a fixed grid")),
    _method("adaptive-bc", "I", "O(log m)", Bin, ("samples",), own_hypotheses.adaptive_bc,
            "bins each site's statistics by rank, and removes the lowest bin of one site after "
            "another, blind to the remaining signs, until the Barber-Candès estimate passes",
            ANY_KNOCKOFFS, builds_on_bc=True),
    _method("sampled-bc", "I", "O(log m)", Sample, _SAMPLES, own_hypotheses.sampled_bc,
            "applies the Barber-Candès procedure to counts sampled on a grid of normalized "
            f"thresholds ({_PAPER}, Algorithm 2)",
            ANY_KNOCKOFFS, builds_on_bc=True),
    _method("quantized-bc", "I", "O(m)", Quantize, _LEVELS, own_hypotheses.quantized_bc,
            f"applies the Barber-Candès procedure to pooled signed levels ({_PAPER}, Algorithm 1)",
            ANY_KNOCKOFFS, builds_on_bc=True),
    _method("pooled-bc", "I", "raw", Raw, ("scale",), own_hypotheses.pooled_bc,
            "applies the Barber-Candès procedure to all statistics, gathered at the center",
            ANY_KNOCKOFFS, gives_q_values=True, builds_on_bc=True),
    _method("global-quantized-bc", "II", "O(m)", Quantize, _LEVELS,
            global_tests.global_quantized_bc,
            "rejects if the Barber-Candès procedure selects any of the pooled signed levels "
            f"({_PAPER}, section V-A)",
            ANY_KNOCKOFFS, builds_on_bc=True),
    _method("wilcoxon", "II", "O(m)", Quantize, (*_LEVELS, "wilcoxon"), global_tests.wilcoxon,
            f"applies Wilcoxon's signed-rank test to pooled signed levels ({_PAPER}, section V-A)",
            FAIR_COINS),
    _method("sign", "II", "O(log m)", CountSigns, (), global_tests.sign,
            f"applies the sign test to the sites' counts of signs ({_PAPER}, section V-B)",
            FAIR_COINS,
            from_sum=FromSum(Histogram, histograms.sign)),
    _method("global-sampled-bc", "II", "O(log m)", Sample, _SAMPLES,
            global_tests.global_sampled_bc,
            "rejects if the Barber-Candès estimate passes at any sampled threshold "
            f"({_PAPER}, section V-B)",
            ANY_KNOCKOFFS, builds_on_bc=True),
    _method("wilcoxon-simes", "II", "O(1)", LocalPValue, ("p_levels", "censor", "wilcoxon"),
            global_tests.wilcoxon_simes,
            "combines each site's quantized Wilcoxon p-value by Simes' rule "
            f"({_PAPER}, Algorithm 3)",
            FAIR_COINS),
    _method("sign-simes", "II", "O(1)", LocalPValue, ("p_levels", "censor"),
            global_tests.sign_simes,
            "combines each site's quantized sign-test p-value by Simes' rule "
            f"({_PAPER}, section V-C)",
            FAIR_COINS),
    _method("averaged-bc", "III", "O(m)", Quantize, _LEVELS, shared_hypotheses.averaged_bc,
            "applies the Barber-Candès procedure to each hypothesis's signed level, averaged over "
            f"the sites ({_PAPER}, Algorithm 4)",
            FAIR_COINS, gives_q_values=True,
            takes_dependent_sites=True, builds_on_bc=True),
    _method("sign-bh", "III", "O(m)", Quantize, (), shared_hypotheses.sign_bh,
            "applies the Benjamini-Hochberg procedure to each hypothesis's sign test across sites",
            FAIR_COINS, rows_in=Axis.MEAN_LEVEL),
    _method("sign-seqstep", "III", "O(m)", Quantize, (*_LEVELS, "cutoff"),
            shared_hypotheses.sign_seqstep,
            "applies SeqStep+ to each hypothesis's sign test across sites, in the order of the "
            "summed unsigned levels",
            FAIR_COINS, builds_on_bc=True, rows_in=Axis.MEAN_LEVEL),
    _method("sign-selective-seqstep", "III", "O(m)", Quantize, (*_LEVELS, "cutoff"),
            shared_hypotheses.sign_selective_seqstep,
            "applies Selective SeqStep+ to each hypothesis's sign test across sites, in the order "
            "of the summed unsigned levels",
            FAIR_COINS, builds_on_bc=True, rows_in=Axis.MEAN_LEVEL),
    _method("guided-bc", "I", "O(log m)", Guided, ("bins", "strata"), own_hypotheses.guided_bc,
            "bins each site's statistics within any strata, and removes the lowest bins one after "
            "another, guided by their magnitudes and blind to the remaining signs, until the "
            "Barber-Candès estimate passes",
            ANY_KNOCKOFFS, builds_on_bc=True),
    _method("meta-bc", "III", "O(m)", Quantize, (), shared_hypotheses.meta_bc,
            "combines each hypothesis's signed levels over the sites, by a likelihood ratio fitted "
            "blind to its sign or, if two-sided, by whether two halves of the sites agree, and "
            "applies the Barber-Candès procedure",
            FAIR_COINS, gives_q_values=True, by_median=True,
            joins_sides=True, takes_dependent_sites=True, builds_on_bc=True,
            from_sum=FromSum(LevelCounts, shared_hypotheses.meta_bc_of_counts,
                             compare=compare_levels)),
    _method("replicated-bc", "replicated", "O(m)", Quantize, ("at_least",),
            shared_hypotheses.replicated_bc,
            "applies the Barber-Candès procedure to each hypothesis's strength, signed by a "
            "partial-conjunction sign test across sites (after Li, Sesia, Romano, Candès and "
            "Sabatti)",
            FAIR_COINS, gives_q_values=True, by_median=True,
            builds_on_bc=True,
            from_sum=FromSum(LevelCounts, shared_hypotheses.replicated_bc_of_counts,
                             compare=compare_levels)),
)
# fmt: on
