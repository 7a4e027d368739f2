"""Effects at running sites: which rows and ids leave, and when the ids are sent again."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import starfdr
from support import run
from support.clock import AMPLE
from support.effects import by_id, pool, studies
from support.processes import rows_of

DATA = studies()


def datasets(folder, data=DATA, **keys):
    """A key that is a dict gives each site its own value, if any."""
    made = {}
    for name, table in data.items():
        table.write_csv(folder / f"{name}.csv")
        own = {k: v.get(name) if isinstance(v, dict) else v for k, v in keys.items()}
        given = {"file": f"{name}.csv", "allow": ["effects"]} | own
        made[name] = {"d": {key: value for key, value in given.items() if value is not None}}
    return made


def pooled_columns(result):
    return {k: list(v) for k, v in result.table.items() if ":" not in k and k != "direction"}


def test_a_center_draws_the_ids_once_and_shows_no_sites_values(sites, tmp_path):
    sites.start(**datasets(tmp_path))
    choices = [{}, {"model": "random", "all_rows": True}, {"model": "stouffer", "p_below": "1e-5"}]
    for at, options in enumerate(choices):
        result, expected = sites.run("d", **options), pool(DATA, **options)
        assert pooled_columns(result) == pooled_columns(expected) and result.warnings == []
        assert ("lists of ids" in [entry.step for entry in result.round_costs]) == (at == 0)
        assert result.site_rows == [replace(rows, shown=False) for rows in expected.site_rows]
        assert not [name for name in result.table if ":" in name or name == "direction"]
        written = rows_of(tmp_path / "s1" / f"{result.run_id}.csv")
        assert {row["id"] for row in written} == set(expected.nodes[1].ids)
        assert pooled_columns(sites.client.get_run(result.run_id)) == pooled_columns(result)
    (drawn,) = starfdr.audit(tmp_path / "s0")
    assert drawn.raw_bits == 128 * len(DATA["s0"])


def test_a_site_shows_its_own_values_only_of_discoveries_and_only_if_it_shares(sites, tmp_path):
    sites.start(**datasets(tmp_path, share_discoveries={"s1": True}, keep="BP"))
    result, here = sites.run("d", all_rows=True), pool(DATA, all_rows=True)
    found = result.discoveries
    assert [name for name in result.table if ":" in name] == ["s1:effect", "s1:se", "s1:BP"]
    np.testing.assert_array_equal(result.table["s1:se"][:found], here.table["s1:se"][:found])
    assert np.isnan(result.table["s1:se"][found:]).all()
    expected = [f"*{own[1]}*" for own in here.table["direction"][:found]]
    assert result.table["direction"] == expected + ["***"] * (result.hypotheses - found)
    result.write_report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert (
        page.count('class="forest"') == result.loci
        and "The values of 2 sites are pooled, but not" in page
    )
    assert '<td class="text">s0</td>\n<td class="track">' not in page


def test_allowing_probes_of_a_tables_p_values_gives_no_row(sites, tmp_path, caplog):
    sites.start(**datasets(tmp_path, allow=["probe"], effect={"s2": "BETA"}))
    assert 'To let it answer, add allow = ["probe", "effects"]' in caplog.text
    with pytest.raises(starfdr.PolicyError, match="does not allow 'effects'"):
        sites.run("d", method="meta-analysis")
    with pytest.raises(starfdr.InputError, match=r"p-values at 's0'.*only with --allow effects"):
        sites.run("d", method="meta-analysis", sites="s0")
    assert not any(line["bits"] for name in DATA for line in sites.audit(name))


def test_a_cap_that_admits_a_screening_refuses_all_rows(sites, tmp_path):
    sites.start(**datasets(tmp_path, max_bits={"s1": 100 * len(DATA["s1"])}))
    assert sites.run("d").discoveries
    for options in ({"all_rows": True}, {"model": "random"}, {"at_least": 2}):
        with pytest.raises(starfdr.BudgetError, match="its max_bits"):
            sites.run("d", **options)
    exact = [line for line in sites.audit("s1") if line["question"] == "EffectsValues"]
    assert [line["asked"]["rows"] < 200 for line in exact] == [True]


def test_the_ids_outlast_a_center_and_only_a_changed_list_is_sent_again(sites, tmp_path):
    sites.start(**datasets(tmp_path))
    where = {"node": [node.address for node in sites.nodes.values()], "state": tmp_path / "own"}

    def senders():
        result = run(dataset="d", timeout=AMPLE, **where)
        return sum(entry.nodes for entry in result.round_costs if entry.step == "lists of ids")

    assert (senders(), senders()) == (3, 0)
    DATA["s0"].reverse().with_columns(pl.col("BETA") * 1.01).write_csv(tmp_path / "s0.csv")
    assert senders() == 0
    DATA["s0"][1:].write_csv(tmp_path / "s0.csv")
    assert senders() == 1
    for path in (tmp_path / "own/lists").iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert senders() == 3


def test_a_center_matches_anew_when_the_sites_or_their_alleles_change(sites, tmp_path):
    sites.start(**datasets(tmp_path))
    sites.run("d")
    two = {name: DATA[name] for name in ("s1", "s2")}
    assert by_id(sites.run("d", sites="s1,s2"), "z") == by_id(pool(two), "z")
    two["s2"] = two["s2"].rename({"A1": "A2", "A2": "A1"})
    two["s2"].write_csv(tmp_path / "s2.csv")
    again = sites.run("d", sites="s1,s2", accept="opposite-signs")
    assert by_id(again, "z") == by_id(pool(two, accept="opposite-signs"), "z")


def test_files_running_nodes_and_a_list_go_together(tmp_path):
    listed = [f"rs{at}" for at in range(0, 2000, 2)]
    with starfdr.serve(DATA["s0"], name="s0", allow="effects") as node:
        where = {"node": node.address, "state": tmp_path, "timeout": AMPLE}
        result = pool({"s2": DATA["s2"], "s1": DATA["s1"]}, hypotheses=listed, **where)
    assert pooled_columns(result) == pooled_columns(pool(DATA, hypotheses=listed))
    assert [site.shown for site in result.site_rows] == [False, True, True]


def test_a_sites_own_list_limits_what_leaves(sites, tmp_path):
    (tmp_path / "ids.txt").write_text("".join(f"rs{at}\n" for at in range(900)))
    sites.start(**datasets(tmp_path, hypotheses="ids.txt"))
    result, expected = sites.run("d"), pool(DATA, hypotheses=tmp_path / "ids.txt")
    assert pooled_columns(result) == pooled_columns(expected) and result.nodes[0].size < 900
    assert result.site_rows[0].left_out == expected.site_rows[0].left_out
    with pytest.raises(starfdr.InputError, match="Give the list to each site"):
        sites.run("d", method="meta-analysis", hypotheses=["rs1"])
