"""A raw table with few rows for its features gives no sum that could give its subjects away."""

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.subjects.questions import sums
from support import fails
from support.seals import SealedCircle


def tables(features, *rows):
    rng, columns = np.random.default_rng(0), [*(f"x{at}" for at in range(features)), "y"]
    return {
        f"s{at}": pl.from_numpy(rng.normal(size=(own, features + 1)), columns)
        for at, own in enumerate(rows)
    }


@pytest.mark.parametrize(("features", "sites", "needed"), [(10, 3, 50), (60, 3, 62), (70, 4, 55)])
def test_just_enough_rows_are_summed_and_one_fewer_stops_the_approval(
    tmp_path, features, sites, needed
):
    data = tables(features, *[needed] * sites)
    with SealedCircle(tmp_path, data | {"s0": data["s0"][1:]}, outcome="y") as study:
        with fails("too-little-data", f"{needed - 1} usable rows", f"needs {needed} at each"):
            study.agree(equal_noise=True)
        result = study.add(s0=data["s0"]).agree(equal_noise=True).run()
    assert result.parameters["rows"] == sites * needed


def test_a_node_itself_refuses_a_sum_that_could_give_its_rows_away(tmp_path, monkeypatch):
    """As under a seal of release 0.3, which no approval has checked."""
    monkeypatch.setattr(sums, "_check_rows", lambda *_, **__: None)
    with SealedCircle(tmp_path, tables(60, 59, 90, 90), outcome="y") as study:
        with pytest.raises(starfdr.PolicyError, match=r"'s0'.*under the 60 usable rows"):
            study.agree(equal_noise=True).run()
        assert not study.bits_sent("s0")
