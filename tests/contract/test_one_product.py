"""Every kind of data has one table, whose columns have one name in every output."""

import html
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import starfdr
from starfdr.display import terminal
from starfdr.result import top_of
from support import network, run
from support.effects import pool, studies
from support.processes import cli, rows_of
from support.tables import clinics
from support.web import fetch, page_of

RNG = np.random.default_rng(0)
GENES = {
    name: pl.DataFrame({"id": [f"GENE{at}" for at in range(400)], "W": values, "note": "x"})
    for name, values in network(4, 400).items()
}
P_VALUES = {name: RNG.random(300) ** np.resize([30, 1, 1, 1], 300) for name in "ab"}
PROTEINS = {
    name: pl.DataFrame(
        {
            "id": [f"PROT{at}" for at in range(300)],
            "logFC": RNG.normal(np.resize([1, 0, -1, 0, 0], 300), 0.2),
            "se": 0.2,
        }
    )
    for name in "abc"
}
CLINICS = {
    n: table.with_columns(age=RNG.normal(50, 9, len(table))) for n, table in clinics()[0].items()
}
MODEL = {"outcome": "y", "adjust_for": "age", "alpha": 0.3}
RESULTS = {
    "signed": lambda: run(GENES, keep="note", q_values=True),
    "shared": lambda: run(GENES, keep="note", method="meta-bc", q_values=True),
    "p-values": lambda: run(P_VALUES, p_value=1, q_values=True),
    "variants": lambda: pool(studies(size=300)),
    "proteins": lambda: pool(PROTEINS),
    "features": lambda: run(CLINICS, **MODEL),
}


def report(result, folder, **options):
    result.write_report(folder / "run.html", **options)
    return (folder / "run.html").read_text()


def words(page):
    return html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", page))


def headers(page, section):
    table = page.partition(f'="{section}"')[2].partition("</thead>")[0]
    return [name for name in re.findall(r"<th(?: [^>]*)?>(.*?)</th>", table) if name]


def printed(result, capsys):
    terminal.show_result(result, top_of(result, 5), with_costs=True, is_written=False)
    return capsys.readouterr().out


@pytest.mark.parametrize("kind", RESULTS)
def test_a_column_has_one_name_in_every_output(kind, tmp_path, capsys):
    result = RESULTS[kind]()
    result.write_csv(tmp_path / "found.csv")
    result.write_csv(tmp_path / "found.parquet")
    frame = pd.DataFrame(dict(result.table))
    assert len(frame) == result.discoveries > 0
    assert list(frame) == pl.read_parquet(tmp_path / "found.parquet").columns
    written = pd.read_csv(tmp_path / "found.csv", dtype={"id": str})
    assert list(written) == [name for name in frame if not name.startswith("log10_")]
    assert written["id"].tolist() == result.table["id"]
    assert ("p_value" in written) == (kind in ("p-values", "variants", "proteins"))

    page, lines = report(result, tmp_path, ids=True), printed(result, capsys).splitlines()
    listed = headers(page, "top")
    assert len(listed) > 3 and set(listed) <= set(written)
    assert listed in [line.split() for line in lines]
    for name in headers(page, "site-rows")[1:]:
        assert hasattr(result.site_rows[0], name)
    costs = ["node", "size", "discoveries", "payload_bits", "budget_bits"]
    costs += ["message_bytes", "wire_bytes"]
    assert costs in [line.split() for line in lines]
    by_site = [name for name in costs if name != "discoveries" or result.setting == "I"]
    assert headers(page, "nodes") == by_site


def test_a_site_and_the_web_page_use_those_names_too(tmp_path):
    config = tmp_path / "a.toml"
    np.save(tmp_path / "a.npy", P_VALUES["a"])
    config.write_text(
        "[dataset.d]\nfile = 'a.npy'\np_value = '1'\nallow = ['probe']\nshare_discoveries = true\n"
    )
    with (
        starfdr.serve(config=config, name="a", out=tmp_path / "out") as node,
        starfdr.serve_center(node=[node.address], state=tmp_path / "state") as center,
        starfdr.connect(center.address) as client,
        page_of(center.address) as web,
    ):
        result = client.run(dataset="d")
        page = fetch(f"{web.address}runs/{result.run_id}")[1]
    at_the_site = rows_of(tmp_path / "out" / f"{result.run_id}.csv")
    assert list(at_the_site[0]) == list(result.table) == ["node", "id", "p_value"]
    assert headers(page, "top") == ["id", "p_value"]


@pytest.mark.parametrize("kind", RESULTS)
def test_the_words_are_those_of_the_data(kind, tmp_path, capsys):
    result = RESULTS[kind]()
    page = words(report(result, tmp_path))
    said = page + printed(result, capsys)
    assert not re.search(r"Setting I", page.partition("The guarantee")[0])
    assert bool(re.search(r"(?i)allele|variant|strand|chromosome", said)) == (kind == "variants")


@pytest.mark.parametrize("kind", RESULTS)
def test_a_report_names_shared_discoveries_unless_told_not_to(kind, tmp_path):
    result = RESULTS[kind]()
    assert ('id="top"' in report(result, tmp_path)) == (result.setting == "III")
    assert "Discovery 1" not in report(result, tmp_path)
    plain = words(report(result, tmp_path, ids=False)).split()
    assert not {*(result.ids or ())} & {word.rstrip(",") for word in plain}


def test_the_command_can_leave_the_names_out(tmp_path):
    for name, table in PROTEINS.items():
        table.write_csv(tmp_path / f"{name}.csv")
    command = ["run", "a.csv", "b.csv", "--method", "meta-analysis", "--report", "run.html"]
    for flags in ([], ["--no-report-ids"]):
        cli(*command, *flags, cwd=tmp_path)
        assert ("PROT" in (tmp_path / "run.html").read_text()) == (not flags)


def test_a_stored_run_is_named_only_for_a_caller_who_has_the_ids(tmp_path):
    run_id = run(GENES, method="meta-bc", state=tmp_path).run_id
    assert "GENE" not in report(starfdr.get_run(run_id, state=tmp_path), tmp_path)
    named = starfdr.get_run(run_id, state=tmp_path, hypotheses=GENES["n1"]["id"])
    assert "GENE" in report(named, tmp_path)


@pytest.mark.parametrize("method", ["joint-knockoffs", "exact-bc"])
def test_a_raw_tables_outcome_and_covariates_are_named(method, tmp_path, capsys):
    result = run(CLINICS, method=method, **MODEL)
    said = "The outcome is 'y', adjusted for 'age' as a line."
    assert words(report(result, tmp_path)).count(said) == 2 and said in printed(result, capsys)
    assert run(CLINICS, method=method, outcome="y", alpha=0.3).adjusted_for is None


def test_the_covariates_of_a_running_site_are_only_counted(tmp_path):
    rules = {"outcome": "y", "adjust_for": "age", "allow": "cross-products"}
    with starfdr.serve(next(iter(CLINICS.values())), **rules) as node:
        result = run(node=node.address, alpha=0.3)
    assert (result.outcome, result.adjusted_for) == ("y", "1 column that only the sites can name")


@pytest.mark.parametrize("kind", RESULTS)
def test_each_detail_is_an_attribute_and_survives_a_pickle(kind):
    result = RESULTS[kind]()
    frame, again = pd.DataFrame(dict(result.table)), pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(pd.DataFrame(dict(again.table)), frame)
    assert again == result and all(
        hasattr(again, name) for name in result.to_dict().keys() - {"format"}
    )
    assert (again.features is None) == (kind != "features") and not hasattr(again, "featurs")


def test_a_global_test_has_a_table_without_rows():
    assert pd.DataFrame(dict(run(GENES, method="sign").table)).shape == (0, 3)
