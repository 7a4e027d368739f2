"""A threshold's words hold for every discovery."""

import numpy as np
import polars as pl
import pytest

from starfdr_common.kinds.signed.report import units
from support import network, run

W = network(1, 500)["n1"]
E_VALUES = pl.DataFrame({"e": 10 ** (1 - np.abs(W)), "label": np.sign(W)})
LOWER = {"score": "e", "label": "label", "lower_is_better": True}


@pytest.mark.parametrize(
    ("axis", "direction", "cut", "words"),
    [
        ("threshold", "greater", 0.42708, "statistic ≥ 0.427"),
        ("threshold", "greater", 0.3, "statistic ≥ 0.3"),
        ("threshold", "less", 0.42708, "statistic ≤ −0.427"),
        ("threshold", "greater", 123456.0, "statistic ≥ 123,400"),
        ("threshold", "greater", 1.23456e-9, "statistic ≥ 1.234e-09"),
        ("p-value", "less", 0.015625, "p-value ≤ 0.01563"),
    ],
)
def test_four_digits_are_rounded_outward(axis, direction, cut, words):
    assert units.condition(run([W]), axis, direction, cut) == words


@pytest.mark.parametrize("options", [{"method": "quantized-bc"}, {"scale": "max"}], ids=str)
def test_a_low_score_is_never_said_to_be_above_the_threshold(options):
    assert "relative strength of e ≥" in units.threshold(run(E_VALUES, **LOWER, **options))


def test_the_rest_of_the_rule_is_said():
    table = pl.DataFrame({"kappa": np.where(W > 0, 0, np.arange(500) % 2 + 1), "tau": np.abs(W)})
    said = units.threshold(run(table, knockoffs=2))
    assert "signed tau ≥" in said and "knockoff wins is never" in said
    seqstep = run(network(6), method="sign-selective-seqstep", alpha=0.3)
    assert "also pass its sign test" in units.threshold(seqstep)
