"""No released party takes p-values, or a result on them, for signed statistics."""

import numpy as np
import pytest

import starfdr
from release.versions import address, marks, refusal_of
from support import as_p_values, network, run
from support.clock import AMPLE
from support.processes import lines_of

pytestmark = marks("p_values")

VALUES = as_p_values(network(1))["n1"]


def test_a_released_center_is_refused_by_the_node(old, tmp_path):
    with (
        starfdr.serve(VALUES, p_value=1, name="a", out=tmp_path / "a") as node,
        old.serving(tmp_path, f"center --node {node.address}") as center,
    ):
        where = {"center": address(center), "timeout": AMPLE}
        for method in (None, "sign"):
            with pytest.raises(starfdr.RunError, match=r"holds p-values.*Upgrade starfdr at the c"):
                run(method=method, **where)
        with pytest.raises(starfdr.ProtocolError, match="too old for exact-bh"):
            run(method="exact-bh", **where)
        with pytest.raises(starfdr.ProtocolError, match="too old for --adjust"):
            run(adjust="by", **where)
    assert not any(line["bits"] for line in lines_of(tmp_path / "a/audit.jsonl"))


def test_a_released_node_is_named_and_asked_nothing(old, tmp_path):
    np.save(tmp_path / "b.npy", VALUES)
    with old.serving(tmp_path, "node b.npy --out b") as node:
        where = {"node": address(node), "timeout": AMPLE}
        for sources, options in ((None, {"method": "exact-bh"}), ([VALUES], {"p_value": 1})):
            with pytest.raises(starfdr.InputError, match=r"The starfdr at 'b' is too old for that"):
                run(sources, **options, **where)
    assert not any(line["bits"] for line in lines_of(tmp_path / "b/audit.jsonl"))


def test_a_released_client_asks_for_an_upgrade_in_place_of_a_false_guarantee(old, tmp_path):
    with (
        starfdr.serve(VALUES, p_value=1) as node,
        starfdr.serve_center(node=node.address, state=tmp_path / "state") as center,
    ):
        assert "Upgrade starfdr" in refusal_of(old, tmp_path, "run", "--center", center.address)
