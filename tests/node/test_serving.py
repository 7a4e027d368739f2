"""Named datasets, for nodes that listen and nodes that dial."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import starfdr
from support import SIGNED_METHODS, answer, network, run
from support.processes import cli, cli_json, rows_of

HEIGHT, MASS = network(3, 200, seed=1), network(3, 300, seed=2)
NARROW = {"allow": ["quantize", "probe"]}


def both(name, mass=(), **keys):
    return {
        "height": {"values": HEIGHT[name], **keys},
        "mass": {"values": MASS[name], **dict(mass)},
    }


def test_two_datasets_at_once_each_give_the_answer_of_their_own_files(sites):
    sites.start(**{name: both(name) for name in HEIGHT})
    cases = [(d, method) for method in SIGNED_METHODS for d in ("height", "mass")]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda case: sites.run(case[0], method=case[1]), cases))
    for (dataset, method), result in zip(cases, results, strict=True):
        expected = run({"height": HEIGHT, "mass": MASS}[dataset], method=method)
        assert answer(result) == answer(expected) and result.dataset == dataset
        if result.setting == "I":
            ids = [row["id"] for row in rows_of(sites.folder / "n1" / f"{result.run_id}.csv")]
            assert ids == [f"h{row}" for row in expected.nodes[0].selected]
        lines = [line for line in sites.audit("n2") if line["run"] == result.run_id]
        assert {line["dataset"] for line in lines} == {dataset}


def test_a_run_takes_the_sites_that_offer_its_dataset_and_names_the_others(sites):
    sites.start(n0={"mass": {"values": [1]}}, n1=both("n1"), n2=HEIGHT["n2"], n3=both("n3"))
    result = sites.run("height", method="quantized-bc", levels=[4, 4])
    expected = run({name: HEIGHT[name] for name in ("n1", "n3")}, method="quantized-bc", levels=4)
    assert answer(result) == answer(expected) and result.complete
    assert (result.without_dataset, result.missing_nodes) == (["n0", "n2"], [])
    assert "without n0, n2, where there is no dataset 'height'" in result.warnings[-1]
    assert [line["bits"] for line in sites.audit("n2") if line["run"]] == [0]
    for options, said in [
        ({"dataset": "heigth"}, "'heigth' is offered by no node"),
        ({"dataset": "height", "min_nodes": 3}, "offered by 2 nodes, but --min-nodes is 3"),
        ({"dataset": "height", "sites": "n1,n2"}, "--sites names 'n2', where there is no"),
    ]:
        with pytest.raises(starfdr.InputError, match=said):
            sites.run(**options)
    with pytest.raises(starfdr.PolicyError, match=r"named datasets: height, mass. Choose one"):
        sites.run()


def test_a_site_that_is_down_may_have_the_dataset_and_is_needed(sites, impatient):
    sites.start(n1=both("n1"), n2=both("n2"), n3={"mass": {"values": [1]}})
    sites.nodes["n2"].stop()
    with pytest.raises(starfdr.NetworkError, match="Every node is required"):
        sites.run("height")
    result = sites.run("height", min_nodes=1)
    assert (len(result.missing_nodes), result.without_dataset) == (1, ["n3"])


def test_each_dataset_has_its_own_rules(sites):
    sites.start(n1=both("n1", NARROW, allow=["quantize"], levels=12, max_bits=900))
    for options, error, said in [
        ({"method": "exact-bc"}, starfdr.PolicyError, r'allow = \["quantize", "probe"\]'),
        ({"method": "averaged-bc", "levels": 8}, starfdr.PolicyError, "one of 12, 6, 4, 3, 2, 1"),
        ({"method": "averaged-bc", "levels": 12}, starfdr.BudgetError, "its max_bits 900"),
    ]:
        with pytest.raises(error, match=said):
            sites.run("height", **options)
    assert sites.run("height", method="averaged-bc", levels=6).complete
    assert sites.run("mass").discoveries
    for options in ({"method": "pooled-bc"}, {"method": "quantized-bc", "levels": 32}):
        with pytest.raises(starfdr.PolicyError):
            sites.run("mass", **options)


def test_a_dataset_that_does_not_load_leaves_the_others_served(sites, caplog):
    (sites.folder / "secret.csv").write_text("id,W\npatient7,1\npatient8,inf\n")
    broken = {"bad": {"file": "secret.csv"}, "gone": {"file": "none.csv"}, "odd": {"file": "."}}
    sites.start(n1=broken | both("n1"))
    assert sites.run("height").discoveries
    for name in broken:
        with pytest.raises(starfdr.RunError, match="does not load") as refusal:
            sites.run(name)
        assert sites.dataset("n1", name).problem in str(refusal.value)
        assert "csv" not in str(refusal.value)
    assert "secret.csv" in caplog.text and "infinite" in caplog.text


def test_the_commands_show_the_datasets_and_what_is_left(listening):
    listening.start(a=both("n1", NARROW, lifetime_bits=5000, **NARROW))
    node, where = listening.nodes["a"], ["--center", listening.center.address]
    result = cli_json("run", *where, "--dataset", "height")
    assert result["command"][-2:] == ["--dataset", "height"]
    left = 5000 - result["nodes"][0]["payload_bits"]
    rows = [line.split() for line in cli("status", *where).stdout.splitlines()]
    assert f"height a quantize, probe kept 200 16 {left:,} of 5,000".split() in rows
    assert " ".join(rows[-1]) == "mass a quantize, probe kept 300 16 no cap"
    (status,) = cli_json("status", "--node", node.address)
    assert [(own["size"], own["bits_left"]) for own in status["datasets"]] == [
        (200, left),
        (300, None),
    ]
    assert "height" in cli("runs", *where).stdout
