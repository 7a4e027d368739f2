"""The forms of the question `effects`: four for an open site, and one sum for a seal."""

from starfdr_common.kinds.effects.questions.plain import (
    EffectsCells,
    EffectsList,
    EffectsSurvey,
    EffectsValues,
)
from starfdr_common.kinds.effects.questions.sums import EffectsSums

QUESTIONS = (EffectsSurvey, EffectsList, EffectsCells, EffectsValues, EffectsSums)
