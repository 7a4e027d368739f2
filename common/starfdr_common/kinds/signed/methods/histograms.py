"""Each site's own hypotheses, from a sealed histogram. Each is exact on the rounded values."""

from dataclasses import replace

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import OptionError
from starfdr_common.base.text import counted
from starfdr_common.kinds.signed.methods import outcomes
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import SealedNetwork
from starfdr_common.results.notices import Notice
from starfdr_common.stats.bc import Tails, barber_candes, tail_sums
from starfdr_common.stats.pvalues import Signs

_FEW_TIES = 20


def _counts(network: SealedNetwork, plan: SignedPlan) -> Ints:
    """Return the negatives (row 0) and the positives (row 1) at each point of the grid."""
    if plan.scale != "none":
        raise OptionError("A sealed study has one grid for all sites. Drop --scale.")
    counts: Ints = network.total()
    return counts


def exact_bc(network: SealedNetwork, plan: SignedPlan) -> Outcome:
    """Apply BC, with a warning if many values tie on the grid, which may have cost discoveries."""
    counts = _counts(network, plan)
    held = counts.any(axis=0)
    tails = Tails(network.question.grid_of.points[held], *tail_sums(counts[:, held]))
    outcome = outcomes.from_threshold(barber_candes(tails, plan.sides), plan)
    tied = int(counts.sum(axis=0)[counts.all(axis=0)].max(initial=0))
    if tied <= max(outcome.discoveries or 0, int(counts.sum()) // 20, _FEW_TIES):
        return outcome
    return replace(
        outcome, notices=[Notice("coarse-grid", facts={"values": counted(tied, "value")})]
    )


def sign(network: SealedNetwork, plan: SignedPlan) -> Outcome:
    signs = Signs(*_counts(network, plan).sum(axis=1).tolist())
    return outcomes.from_p_values([signs.test(side.sign) for side in plan.sides], plan)
