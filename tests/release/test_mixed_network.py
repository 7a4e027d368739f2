"""A release and the current code work together, as real processes over mutual TLS.

Each center has the other version's nodes, and is used by a client of each version.
"""

from contextlib import ExitStack

import pytest

import starfdr
from release.comparison import assert_kept, steady
from release.versions import CURRENT, address, marks
from support.processes import each, rows_of

pytestmark = marks("mixed_network")

OTHER = {"old": "new", "new": "old"}


@pytest.fixture(scope="module")
def folder(new_folder):
    return new_folder()


@pytest.fixture(scope="module")
def centers(old, folder):
    """The address of each version's center."""
    versions = {"old": old, "new": CURRENT}
    old.run(folder, "-m", "starfdr", "certs", *each("--node", "ab"), "--client", "ana")
    with ExitStack() as running:

        def start(age, line):
            return running.enter_context(versions[age].serving(folder, line))

        node = "node {0}.csv --id gene --allow raw --certs certs/node-{0} --out {1}-{0}"
        nodes = {age: [start(age, node.format(name, age)) for name in "ab"] for age in versions}
        centers = {}
        for age in versions:
            listed = " ".join(each("--node", map(address, nodes[OTHER[age]])))
            centers[age] = start(age, f"center {listed} --certs certs/center --state {age}")
        yield {age: address(server) for age, server in centers.items()}


@pytest.fixture(scope="module")
def seen(old, folder, centers):
    """What the client of each version saw."""
    return {
        age: version.program(folder, "every_method", centers=centers)
        for age, version in {"old": old, "new": CURRENT}.items()
    }


def answer(result):
    """Without what tells how the nodes were reached."""
    left_out = {"command", "address", "analyst", "column", "wire_bytes_up", "wire_bytes_down"}
    if isinstance(result, list):
        return [answer(entry) for entry in result]
    if isinstance(result, dict):
        return {key: answer(value) for key, value in result.items() if key not in left_out}
    return result


@pytest.mark.parametrize("center", ["old", "new"], ids="{}-center".format)
@pytest.mark.parametrize("client", ["old", "new"], ids="{}-client".format)
def test_every_method_gives_the_answer_of_the_run_in_memory(seen, folder, client, center):
    expected = {case: found["memory"] for case, found in seen["old"].items()}
    results = {case: found[center] for case, found in seen[client].items()}
    assert len({r["method"] for r in expected.values() if r["discoveries"] or r["reject"]}) == 15
    assert_kept(steady(answer(expected)), steady(answer(results)))

    for case, result in results.items():
        for name, ids in zip("ab", seen["old"][case]["at nodes"], strict=True):
            path = folder / f"{OTHER[center]}-{name}" / f"{result['run_id']}.csv"
            if result["setting"] == "II":
                assert not path.exists(), case
            else:
                assert sorted(row["id"] for row in rows_of(path)) == sorted(ids), case


def test_a_new_center_picks_old_nodes_by_name(centers, folder):
    with starfdr.connect(centers["new"], certs=folder / "certs/client-ana") as client:
        assert [node.name for node in client.run(sites="b", method="sign").nodes] == ["b"]
