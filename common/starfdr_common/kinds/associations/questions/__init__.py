"""The question `association`, in its open and its sealed form."""

from starfdr_common.kinds.associations.questions.plain import AssociationList, Associations
from starfdr_common.kinds.associations.questions.sums import AssociationSums

QUESTIONS = (Associations, AssociationList, AssociationSums)
