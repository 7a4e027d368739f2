"""Release 0.1 knows no named datasets, q-values or later methods, and must never hide that."""

import subprocess
from contextlib import ExitStack

import pytest

import starfdr
from release.versions import RELEASES, address, installed, marks
from support import answer, network, run
from support.clock import AMPLE
from support.cohorts import Joined
from support.processes import cli, lines_of
from support.sites import write_config, write_values
from support.web import fetch, page_of

pytestmark = marks("first")

DATA = network(2, 200)


@pytest.fixture(scope="module")
def old():
    return installed(RELEASES["0.1"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("datasets")


@pytest.fixture(scope="module")
def start_old(old, folder):
    with ExitStack() as running:
        yield lambda line: address(running.enter_context(old.serving(folder, line)))


@pytest.fixture(scope="module")
def new_node(folder):
    config = write_config(folder, "new", d={"values": DATA["n1"], "share_discoveries": True})
    with starfdr.serve(config=config, out=folder / "new") as node:
        yield node.address


def old_command(old, folder, line):
    words = [old.python, "-m", "starfdr", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True, **old.where(folder))
    return done.returncode, " ".join((done.stdout + done.stderr).split())


@pytest.mark.parametrize("rules", ["", "--allow signs"], ids=["willing", "refusing"])
def test_an_old_node_is_named_as_without_the_dataset(start_old, new_node, folder, rules):
    write_values(folder / "old.csv", DATA["n2"])
    out = folder / f"old{len(rules)}"
    old_node = start_old(f"node old.csv --out {out.name} {rules}")
    result = run(node=[old_node, new_node], dataset="d", timeout=AMPLE)
    assert answer(result) == answer(run({"new": DATA["n1"]})) and result.without_dataset == ["old"]
    assert not any(line["bits"] for line in lines_of(out / "audit.jsonl"))
    assert not list(out.glob("*.csv"))


def test_an_old_center_is_told_why_it_gets_no_named_dataset(old, start_old, new_node, folder):
    center = start_old(f"center --node {new_node} --state old-center")
    assert old_command(old, folder, f"status --center {center}")[0] == 0
    code, said = old_command(old, folder, f"run --center {center}")
    assert code == 3 and "serves named datasets: d." in said and "needs an upgrade" in said
    with pytest.raises(starfdr.RunError, match="too old for --dataset"):
        run(center=center, dataset="d")


def test_an_old_client_reads_a_run_on_a_dataset(old, new_node, folder):
    with starfdr.serve_center(node=new_node, state=folder / "new-center") as center:
        result = run(center=center.address, dataset="d", timeout=AMPLE)
        code, said = old_command(old, folder, f"runs {result.run_id} --center {center.address}")
    assert code == 0 and f"{result.discoveries} discoveries" in said


def test_the_release_opens_a_history_until_it_holds_a_named_dataset(old, new_node, folder):
    first = run(DATA, state=folder / "history")
    code, said = old_command(old, folder, f"runs {first.run_id} --state history")
    assert code == 0 and f"{first.discoveries} discoveries" in said
    run(node=new_node, dataset="d", state=folder / "history", timeout=AMPLE)
    code, said = old_command(old, folder, "runs --state history")
    assert code == 2 and "format 2" in said


def test_q_values_are_refused_by_name_before_an_old_node_answers(start_old, folder):
    write_values(folder / "plain.csv", DATA["n2"])
    old_node = start_old("node plain.csv --out plain")
    for method in ("exact-bc", "averaged-bc"):
        with pytest.raises(starfdr.RunError, match="'plain' is too old to write q-values"):
            run({"new": DATA["n1"]}, node=old_node, method=method, q_values=True, timeout=AMPLE)
    assert not any(line["bits"] for line in lines_of(folder / "plain" / "audit.jsonl"))
    assert not list((folder / "plain").glob("*.csv"))
    with pytest.raises(starfdr.RunError, match="too old for --q-values"):
        run(center=start_old(f"center --node {old_node} --state plain-center"), q_values=True)


def test_the_release_reads_a_stored_run_with_q_values(old, folder):
    result = run(DATA, method="averaged-bc", q_values=True, state=folder / "graded")
    code, said = old_command(old, folder, f"runs {result.run_id} --state graded")
    assert code == 0 and f"{result.discoveries} discoveries" in said


@pytest.mark.parametrize("method", ["guided-bc", "meta-bc", "replicated-bc"])
def test_a_later_method_is_refused_by_name_before_any_node_answers(start_old, folder, method):
    write_values(folder / "early.csv", DATA["n2"])
    old_node = start_old(f"node early.csv --out {method} --allow raw")
    with starfdr.serve(DATA["n1"], name="new", allow="guided", out=folder / f"{method}2") as new:
        with pytest.raises(starfdr.RunError, match=r"('early' is|\d: its starfdr is) too old for"):
            run(node=[old_node, new.address], method=method, timeout=AMPLE)
        center = start_old(f"center --node {new.address} --state {method}-center")
        with pytest.raises(starfdr.RunError, match=f"too old for {method}"):
            run(center=center, method=method)
        assert run(center=center, timeout=AMPLE).discoveries
    for out in (method, f"{method}2"):
        lines = lines_of(folder / out / "audit.jsonl")
        assert not any(line["bits"] for line in lines if line["question"] != "Probe")


def test_the_demo_goes_on_where_an_old_center_lacks_the_later_methods(old, start_old, folder):
    with starfdr.serve(DATA["n1"], name="new", allow="raw,guided") as node:
        center = start_old(f"center --node {node.address} --state demo-center")
        assert old_command(old, folder, f"status --center {center}")[0] == 0
        said = cli("demo", "--center", center).stdout
    assert "Take meta-bc: it was refused here. The center at" in said and "too old" in said


@pytest.mark.parametrize("method", ["guided-bc", "meta-bc", "replicated-bc"])
def test_the_release_reads_a_stored_run_of_a_later_method(old, folder, method):
    result = run(DATA, method=method, alternative="two-sided", alpha=0.3, state=folder / "later")
    code, said = old_command(old, folder, f"runs {result.run_id} --state later --report old.html")
    assert code == 0 and f"{result.discoveries} discoveries" in said


@pytest.mark.parametrize("old_center", [False, True])
def test_watching_fills_no_old_nodes_log(start_old, folder, old_center):
    write_values(folder / "watched.csv", DATA["n2"])
    out = folder / f"watched-{old_center}"
    node = start_old(f"node watched.csv --out {out.name}")
    with ExitStack() as stack:
        if old_center:
            center = start_old(f"center --node {node} --state watching")
        else:
            center = stack.enter_context(starfdr.serve_center(node=node, state=out / "c")).address
        url = stack.enter_context(page_of(center)).address
        pages = [fetch(url)[1] for _ in range(5)]
    assert all("1 of 1 site up" in page and ("too old" in page) == old_center for page in pages)
    assert len(lines_of(out / "audit.jsonl")) == 1


def test_the_release_shows_a_masked_run(old, folder, no_stillness):
    (home := folder / "cohort").mkdir()
    with Joined(home, network(3, 200)) as net:
        result = net.run(alpha=0.3)
        line = f"runs {result.run_id} --center {net.listen} --certs cohort/ana"
        code, said = old_command(old, folder, line)
    assert code == 0 and f"{result.discoveries} discoveries" in said


def test_an_old_center_says_that_it_knows_no_cohorts(start_old, new_node):
    center = start_old(f"center --node {new_node} --state cohort-center")
    assert "too old for secure sums" in cli("cohort", "d", "--center", center, code=3).stderr


def test_an_old_center_never_runs_without_an_option_that_it_lacks(start_old, new_node):
    with starfdr.connect(start_old(f"center --node {new_node} --state lacking")) as client:
        with pytest.raises(starfdr.RunError, match="too old for --sites"):
            client.run(sites="new")
        assert client.runs() == []
        with pytest.raises(starfdr.RunError, match="too old for `starfdr abandon`"):
            client.abandon("0" * 16)
