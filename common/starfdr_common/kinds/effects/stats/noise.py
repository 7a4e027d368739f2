"""The noise that hides a site's printed digits in a sealed sum. docs/privacy.md has the reasons."""

from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.effects.stats.site import SiteEffects

Z_NOISE, WEIGHT_NOISE = 0.01, 0.005
MOST_Z_NOISE = 0.5
_COARSE_DIGIT = 0.1  # In standard errors.
_MOST_DIGITS = 8
_SMALLEST_LOG_RATIO = 1e-4  # The ratios of smaller effects would all pass for a printed 1.


def last_digit(printed: Floats) -> Floats:
    """Return the unit of each number's last printed digit, or 0 if they have over eight digits.

    A column has a fixed number of decimals or of significant digits. It is the smallest that
    explains nine in ten of its numbers, and four in five of each order of magnitude.
    """
    units, is_nonzero = np.zeros(len(printed)), printed != 0
    if not len(sizes := np.abs(printed[is_nonzero])):
        return units
    orders = np.floor(np.log10(sizes)).astype(np.int64)
    by_order = np.bincount(groups := orders - orders.min())
    for first in (np.ones(len(sizes)), 10.0**orders):
        for digits in range(_MOST_DIGITS):
            counts = sizes / first * 10.0**digits
            is_whole = (np.abs(counts - np.rint(counts)) < 1e-6) & (counts > 0.5) & (counts < 1e9)
            if is_whole.mean() >= 0.9 and (np.bincount(groups, is_whole) >= 0.8 * by_order).all():
                found = np.full(len(printed), first.min())
                found[is_nonzero] = first
                units = np.maximum(units, found / 10.0**digits)
                break
    return units


def z_noise(effects: SiteEffects) -> Floats:
    """Return the standard deviation of the noise in each row's z."""
    numbers = effects.numbers
    if "se" in numbers:
        digit = last_digit(numbers["effect"])
        if np.quantile(np.abs(numbers["effect"]), 0.75) > _SMALLEST_LOG_RATIO:
            ratios = np.exp(numbers["effect"].clip(-50, 50))  # The file may have printed these.
            digit = np.maximum(digit, last_digit(ratios) / ratios)
        digit /= numbers["se"]
    else:
        digit = last_digit(numbers["z"])
    return np.where(digit > _COARSE_DIGIT, np.minimum(digit / 2, MOST_Z_NOISE), Z_NOISE)


def with_noise(effects: SiteEffects, draws: Floats) -> SiteEffects:
    """Return the effects with noise, from standard normal `draws` of shape (2, rows).

    Each z becomes (z + σ g) / √(1 + σ²), which keeps a null standard normal, and its standard
    error grows to match. The weight's own noise is independent of z, so the pooled test is valid.
    """
    numbers, sigma = effects.numbers, z_noise(effects)
    # The noise turns with z, so that it is the same whichever allele the file names.
    shift, widening = sigma * draws[0] * np.copysign(1, numbers["z"]), np.hypot(1, sigma)
    noisy = {"z": (numbers["z"] + shift) / widening}
    if "se" in numbers:
        noisy["se"] = numbers["se"] * widening * np.exp(-WEIGHT_NOISE * draws[1])
        noisy["effect"] = (numbers["effect"] / numbers["se"] + shift) / widening * noisy["se"]
    return replace(effects, numbers={**numbers, **noisy})
