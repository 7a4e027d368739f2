"""Setting III matches hypotheses by id."""

import numpy as np
import pytest

import starfdr
from support import SIGNED_METHODS, network, run, run_anyway, serve_all
from support.processes import cli, each, rows_of

IDS = [f"gene{number:03}" for number in range(120)]
VALUES = network(8, 120)


def write(folder, name, rows):
    path = folder / f"{name}.csv"
    path.write_text("id,W\n" + "".join(f"{IDS[row]},{VALUES[name][row]}\n" for row in rows))
    return path


@pytest.mark.parametrize("method", [m.name for m in SIGNED_METHODS.values() if m.setting == "III"])
def test_the_order_of_ids_does_not_matter(tmp_path, method):
    rng = np.random.default_rng(0)
    orders = {name: rng.permutation(120) for name in VALUES}
    files = [write(tmp_path, name, order) for name, order in orders.items()]
    result = run(files, method=method, alpha=0.3)
    expected = [IDS[row] for row in run(VALUES, method=method, alpha=0.3).nodes[0].selected]
    assert result.ids == expected != []
    for node in result.nodes:
        assert [IDS[row] for row in orders[node.name][node.selected]] == node.ids
        assert sorted(node.ids) == expected


def test_different_ids_name_the_nodes_and_the_agreed_list_mends_them(tmp_path):
    files = [write(tmp_path, name, range(name == "n3", 120)) for name in VALUES]
    with (
        serve_all(files[2]) as node,
        pytest.raises(starfdr.InputError, match=r"119 ids at 'n3'.*--hypotheses"),
    ):
        run(files[:2], node=node.address, method="averaged-bc")
    (tmp_path / "agreed.txt").write_text("\n".join(reversed(IDS)))
    mended = run(files, method="averaged-bc", hypotheses=tmp_path / "agreed.txt")
    zeroed = run(VALUES | {"n3": np.r_[0, VALUES["n3"][1:]]}, method="averaged-bc")
    assert mended.ids == [IDS[row] for row in zeroed.nodes[0].selected] != []
    assert run(files, method="averaged-bc").ids == mended.ids


def test_as_many_ids_but_other_ones_are_caught(tmp_path):
    files = [write(tmp_path, "n1", range(119)), write(tmp_path, "n2", range(1, 120))]
    with (
        serve_all(files[1]) as node,
        pytest.raises(starfdr.InputError, match=r"different ids.*'n1'.*'n2'"),
    ):
        run(files[0], node=node.address, method="sign-bh")


@pytest.mark.parametrize(("listed", "said"), [(IDS[1:], "some ids are not"), (["G1"], "no id is")])
def test_ids_that_the_agreed_list_lacks_get_a_warning(tmp_path, listed, said):
    result = run_anyway(
        [write(tmp_path, "n1", range(120))], method="averaged-bc", hypotheses=listed
    )
    assert f"At 'n1': {said} in --hypotheses" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "warns"), [("xy", True), ([7157, 672], True), ([1, 2], False), ([0.3, 0.1], False)]
)
def test_matching_by_row_warns_if_a_column_could_be_the_id(tmp_path, keys, warns):
    (tmp_path / "w.csv").write_text(f"key,W\n{keys[0]},5\n{keys[1]},-3\n")
    assert (
        any("--id" in text for text in run_anyway(tmp_path / "w.csv", method="sign-bh").warnings)
        == warns
    )


def test_duplicate_ids_name_the_node(tmp_path):
    files = [write(tmp_path, "n1", range(120)), write(tmp_path, "n2", [0, *range(120)])]
    with pytest.raises(starfdr.InputError, match="duplicate ids at 'n2'"):
        run(files, method="averaged-bc", hypotheses=IDS)


def test_each_node_writes_the_rejected_set_with_its_own_ids(tmp_path):
    files = [write(tmp_path, "n1", range(120)), write(tmp_path, "n2", range(119, -1, -1))]
    expected = run(files, method="averaged-bc").ids
    (tmp_path / "agreed.txt").write_text("\n".join(IDS))
    with (
        serve_all(files[0], out=tmp_path / "n1") as first,
        serve_all(files[1], out=tmp_path / "n2") as second,
    ):
        words = ["run", *each("--node", [first.address, second.address]), "--method", "averaged-bc"]
        cli(*words, "--hypotheses", tmp_path / "agreed.txt", "--output", tmp_path / "found.csv")
    assert [row["id"] for row in rows_of(tmp_path / "found.csv")] == expected != []
    for name in ("n1", "n2"):
        (path,) = (tmp_path / name).glob("*.csv")
        written = {row["id"]: float(row["statistic"]) for row in rows_of(path)}
        assert written == {gene: VALUES[name][IDS.index(gene)] for gene in expected}


@pytest.mark.parametrize(("signals", "most_bytes"), [(20, 150), (50_000, 12_600)])
def test_the_broadcast_is_compact(signals, most_bytes):
    values = np.zeros(100_000)
    values[np.random.default_rng(0).choice(100_000, signals, replace=False)] = 1
    result = run_anyway([values], method="averaged-bc")
    assert result.discoveries == signals
    assert result.round_costs[-1].message_bytes_down <= most_bytes


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_seqstep_never_selects_a_hypothesis_that_points_the_other_way(alternative, sign):
    values = sign * np.random.default_rng(0).uniform(1, 2, (4, 40))
    values[:, 0] = -3 * sign
    result = run_anyway(values, method="sign-seqstep", alternative=alternative, alpha=0.2)
    assert result.nodes[0].selected.tolist() == list(range(1, 40))
