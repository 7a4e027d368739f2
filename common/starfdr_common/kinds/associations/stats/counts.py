"""From counts of reads to log2 counts per million, with edgeR's defaults."""

import numpy as np

from starfdr_common.base.arrays import Bools, Floats

_PRIOR_COUNT = 2
_TRIMMED_RATIOS, _TRIMMED_MEANS = 0.3, 0.05  # At each end.


def log_cpm(counts: Floats) -> Floats:
    """Return log2 counts per million, for counts of shape (genes, samples).

    Each library's size is scaled by its TMM factor, and gets a prior count in proportion.
    """
    sizes = counts.sum(axis=0) * tmm_factors(counts)
    prior = _PRIOR_COUNT / sizes.mean()  # As a share, so that all counts of 0 give one value.
    return np.asarray(np.log2((counts / sizes + prior) * (1e6 / (1 + 2 * prior))))


def tmm_factors(counts: Floats) -> Floats:
    """Return each sample's trimmed mean of M-values (Robinson and Oshlack 2010).

    The reference is the sample whose upper quartile is nearest their mean.
    """
    samples = np.ascontiguousarray(counts[counts.any(axis=1)].T)
    quartiles = np.quantile(samples, 0.75, axis=1) / samples.sum(axis=1)
    if np.median(quartiles) > 0:
        reference = samples[np.abs(quartiles - quartiles.mean()).argmin()]
    else:
        reference = samples[np.sqrt(samples).sum(axis=1).argmax()]
    logs = np.array([_log2_factor(sample, reference) for sample in samples])
    return np.asarray(2 ** (logs - logs.mean()))


def _log2_factor(sample: Floats, reference: Floats) -> float:
    sizes, is_shared = (sample.sum(), reference.sum()), (sample > 0) & (reference > 0)
    ours, theirs = sample[is_shared], reference[is_shared]
    shares = ours / sizes[0], theirs / sizes[1]
    ratios, means = np.log2(shares[0] / shares[1]), (np.log2(shares[0]) + np.log2(shares[1])) / 2
    if np.abs(ratios).max(initial=0) < 1e-6:
        return 0.0
    variances = (1 - shares[0]) / ours + (1 - shares[1]) / theirs
    is_kept = _is_central(ratios, _TRIMMED_RATIOS) & _is_central(means, _TRIMMED_MEANS)
    return float(
        np.average(ratios[is_kept], weights=1 / variances[is_kept]) if is_kept.any() else 0
    )


def _is_central(values: Floats, trimmed: float) -> Bools:
    """Mark the values whose ranks lie within the trimmed ends. Ties share their mean rank."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks, low = (ties.cumsum() - (ties - 1) / 2)[places], int(len(values) * trimmed) + 1
    return np.asarray((low <= ranks) & (ranks <= len(values) + 1 - low))
