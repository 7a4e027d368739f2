"""The doubts about signed statistics that take a look at all sites."""

from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.messages_pb2 import Facts
from starfdr_common.methods.plan import Participant
from starfdr_common.results.notices import Notice
from starfdr_common.stats.disagreement import opposed_sites, sign_counts

_FEWEST_LIKE_P_VALUES = 5
_CLEAR_LEVELS = (1.0, 1.5, 2.5)  # In root mean squares of a site's levels.
_COMPARED_LEVELS = 1_000_000


def doubts_at_opening(nodes: Sequence[Participant], reported: list[Notice]) -> list[Notice]:
    """Return the `reported` doubts that hold, with those about the sites' effect alleles."""
    digests = {node.facts(Facts).alleles_digest for node in nodes} - {b""}
    differing = [
        node.name
        for node in nodes
        if (len(digests) > 1 and node.facts(Facts).alleles_digest) or _has_other_alleles(node)
    ]
    found = [Notice("other-alleles", differing)] if differing else []
    for doubt in reported:
        is_by_chance = doubt.code == "like-p-values" and not _are_like_p_values(doubt, nodes)
        if not (is_by_chance or (digests and doubt.code == "alleles-unchecked")):
            found.append(doubt)
    # Then it also holds for the sites that have no such column.
    unchecked = [node.name for node in nodes if digests and not node.facts(Facts).alleles_digest]
    return [*found, Notice("alleles-unchecked", unchecked)] if unchecked else found


def _has_other_alleles(node: Participant) -> bool:
    dataset = node.local and node.local.dataset
    return isinstance(dataset, SignedDataset) and dataset.has_other_alleles


def _are_like_p_values(doubt: Notice, nodes: Sequence[Participant]) -> bool:
    """Test a doubt against chance: among many small sites, a few hold only values from 0 to 1."""
    if unnamed := doubt.facts.get("unnamed"):  # A masked sum tells only at how many sites it is.
        sizes = sorted(node.size for node in nodes)[:unnamed]
    else:
        doubtful = set(doubt.nodes)
        sizes = [node.size for node in nodes if node.name in doubtful]
    is_everywhere = len(sizes) == len(nodes) and sum(sizes) >= _FEWEST_LIKE_P_VALUES
    return is_everywhere or max(sizes) >= 3 * _FEWEST_LIKE_P_VALUES


def opposed_levels(nodes: Sequence[Participant], answers: Sequence[Ints]) -> list[Notice]:
    """Compare the sites' signs, where each has sent a level for every shared hypothesis."""
    if len(nodes) < 2 or not nodes[0].size:
        return []
    stride = len(nodes) * nodes[0].size // _COMPARED_LEVELS + 1
    levels = np.array([answer[::stride] for answer in answers], dtype=np.float64)
    levels /= np.sqrt(np.mean(levels * levels, axis=1, keepdims=True)).clip(min=1e-9)
    opposed = [nodes[at].name for at in opposed_sites(sign_counts(levels, _CLEAR_LEVELS))]
    return [Notice("opposite-signs", opposed)] if opposed else []
