"""The questions about signed statistics, a module for each, and their rules of selection."""

from starfdr_common.kinds.signed import rules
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

QUESTIONS = (
    Quantize,
    Raw,
    Sample,
    Probe,
    Bin,
    CountSigns,
    LocalPValue,
    Guided,
    LevelCounts,
    Histogram,
)
RULES = (rules.Threshold, rules.ThresholdWithQValues, rules.Level, rules.FirstBin, rules.UnitBins)
