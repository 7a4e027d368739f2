"""No released party takes effects or raw tables, or a result on them, for signed statistics."""

import numpy as np
import pytest

import starfdr
from release.versions import address, marks, refusal_of
from support import run
from support.clock import AMPLE
from support.effects import studies
from support.processes import lines_of
from support.tables import clinics

pytestmark = marks("effects")

TABLE = studies(1, 200)["s0"]


def test_a_released_center_is_refused_and_a_released_client_asks_for_an_upgrade(old, tmp_path):
    with starfdr.serve(TABLE, allow="effects", name="a", out=tmp_path / "a") as node:
        with old.serving(tmp_path, f"center --node {node.address}") as center:
            where = {"center": address(center), "timeout": AMPLE}
            with pytest.raises(starfdr.RunError, match=r"holds effects.*Upgrade starfdr at the c"):
                run(**where)
            with pytest.raises(starfdr.ProtocolError, match="too old for meta-analysis"):
                run(method="meta-analysis", **where)
            assert starfdr.connect(where["center"]).status(timeout=AMPLE)[0].healthy
        assert not any(line["bits"] for line in lines_of(tmp_path / "a/audit.jsonl"))
        with starfdr.serve_center(node=node.address, state=tmp_path / "state") as center:
            assert "Upgrade starfdr" in refusal_of(old, tmp_path, "run", "--center", center.address)


def test_a_released_node_is_named_and_asked_nothing(old, tmp_path):
    np.save(tmp_path / "b.npy", TABLE["BETA"].to_numpy())
    with (
        old.serving(tmp_path, "node b.npy --out b") as node,
        pytest.raises(starfdr.ProtocolError, match="too old for this method"),
    ):
        run([TABLE], method="meta-analysis", node=address(node), timeout=AMPLE)
    assert not any(line["bits"] for line in lines_of(tmp_path / "b/audit.jsonl"))


def test_a_released_center_is_refused_by_a_node_with_a_raw_table(old, tmp_path):
    with (
        starfdr.serve(clinics(1)[0]["s0"], outcome="y") as node,
        old.serving(tmp_path, f"center --node {node.address}") as center,
        pytest.raises(starfdr.RunError, match=r"holds raw tables.*Upgrade starfdr at the c"),
    ):
        run(center=address(center), timeout=AMPLE)
