"""The question `cross-products`, in its open and its sealed form."""

from starfdr_common.kinds.subjects.questions.plain import CrossProducts
from starfdr_common.kinds.subjects.questions.sums import ProductSums

QUESTIONS = (CrossProducts, ProductSums)
