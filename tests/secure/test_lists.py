"""The list of ids that a study sums over, and what its result says of the others."""

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.base import limits
from support import fails, run
from support.effects import pool, studies
from support.seals import SealedCircle, SealedStudy

TABLES = studies(4, 200)
META = {"method": "meta-analysis"}


def named(ids, seed):
    values = np.random.default_rng(seed).normal(1, 2, len(ids))
    return pl.DataFrame({"id": list(ids), "W": values})


@pytest.mark.parametrize("held_by", [None, 3])
def test_a_result_counts_the_ids_and_the_rows_that_are_lost(tmp_path, held_by):
    common = pool(TABLES, held_by=4, all_rows=True).table["id"]
    other_alleles = pl.when(pl.col("SNP") == common[0]).then(pl.lit("TT")).otherwise("A1")
    tables = TABLES | {
        "s1": TABLES["s1"].with_columns(SE=pl.when(pl.col("SNP") != common[1]).then("SE")),
        "s2": TABLES["s2"].with_columns(A1=other_alleles),
    }
    with SealedCircle(tmp_path, tables) as study:
        result = study.agree(**META, held_by=held_by).run()
    kept = pool(tables, held_by=held_by or 4).hypotheses
    assert result.hypotheses == kept < 200 and not result.in_doubt
    assert result.warnings == [
        "At 's1', the run left out 1 row whose standard error is missing or zero.",
        f"The sum leaves out {201 - kept} of the sites' 201 ids, which fewer than {held_by or 4} "
        "sites hold. Any signal there is missed.",
    ]
    assert ("correlated" in study.screens["s0"]) == bool(held_by)
    assert "every row's id" in study.screens["s0"]


@pytest.mark.parametrize(("held_by", "kept"), [(None, "cdef"), (3, "bcdefg")])
def test_shared_signed_statistics_need_no_list_of_their_own(tmp_path, held_by, kept):
    held = {"a": "abcdefg", "b": "gfedcb", "c": "bcdefgh", "d": "cdefh"}
    data = {site: named(ids, at) for at, (site, ids) in enumerate(held.items())}
    with SealedCircle(tmp_path, data) as study:
        result = study.agree(method="meta-bc", held_by=held_by).run()
        assert study.sites["d"].datasets["d"].listed.view.ids.to_list() == list(kept)
    assert [notice.code for notice in result.notices] == ["lost-ids"]
    assert result.notices[0].facts == {"lost": 8 - len(kept), "ids": 8, "sites": held_by or 4}


@pytest.mark.parametrize("method", ["meta-analysis", "meta-bc"])
def test_a_site_sends_only_the_ids_of_its_hypotheses(tmp_path, method):
    data = (
        TABLES
        if method == "meta-analysis"
        else {n: named(own["SNP"], len(own)) for n, own in TABLES.items()}
    )
    (tmp_path / "ids.txt").write_text("".join(f"rs{at}\n" for at in range(50)))
    with SealedCircle(tmp_path, data, hypotheses="ids.txt") as study:
        (lost,) = (
            study.agree(method=method, accept="identical-nodes")
            .run(accept="identical-nodes")
            .notices[-1:]
        )
    assert lost.facts["ids"] == 50


def test_rows_without_ids_are_matched_by_number_if_all_have_equally_many(tmp_path):
    data = {name: named("x" * 90, at)["W"] for at, name in enumerate("abc")}
    with SealedCircle(tmp_path, data) as study:
        result = study.agree(method="meta-bc").run()
        assert not result.warnings and result.ids_digest == run(data, method="meta-bc").ids_digest
    with (
        SealedCircle(tmp_path / "short", data | {"b": data["b"][1:]}) as study,
        fails("unmatched-ids"),
    ):
        study.agree(method="meta-bc")


@pytest.mark.parametrize(
    ("held", "said"),
    [
        (["abc", "xyz", "abc"], "No id stands at two sites"),
        (["abc", "cde", "efa"], "No id is held by 3 sites"),
        (["abc", "abb", "abc"], "has the id 'b' twice"),
    ],
)
def test_ids_that_make_no_list_stop_an_approval(tmp_path, held, said):
    data = {site: named(ids, at) for at, (site, ids) in enumerate(zip("abc", held, strict=True))}
    with SealedCircle(tmp_path, data, allow=["signs"]) as study:
        with pytest.raises(starfdr.InputError, match=said):
            study.agree(method="meta-bc")
        assert not study.store("c").studies() and not study.described()["c"].datasets[0].problem


@pytest.mark.slow
@pytest.mark.parametrize("dials", [False, True])
def test_a_list_that_takes_several_messages_reaches_every_node(tmp_path, monkeypatch, dials):
    monkeypatch.setattr(limits, "CHUNK_BYTES", 300)
    with SealedStudy(tmp_path, TABLES, "--method", "meta-analysis", dials=dials) as net:
        assert net.run().hypotheses == pool(TABLES, held_by=4).hypotheses


@pytest.mark.parametrize("method", ["meta-bc", "replicated-bc"])
def test_the_result_names_shared_discoveries_by_the_studys_list(tmp_path, method):
    rng, ids = np.random.default_rng(0), np.array([f"gene{at}" for at in range(300)])
    signal = 5 * (np.arange(300) % 5 == 0)
    data = {
        site: pl.DataFrame({"id": ids, "W": rng.normal(signal)})[at:].sample(
            fraction=1, shuffle=True, seed=at
        )
        for at, site in enumerate("abcd")
    }
    with SealedStudy(tmp_path, data, "--method", "meta-bc") as net:
        result = net.run(method=method)
        assert sorted(result.ids) == sorted(net.found("b", result)["id"]) and len(result.ids) > 50
        assert net.ana.get_run(result.run_id).table["id"] == result.table["id"]


def test_a_site_whose_list_the_center_has_lost_approves_again(tmp_path):
    with SealedCircle(
        tmp_path, {site: named("abcdef", at) for at, site in enumerate("abc")}
    ) as study:
        study.propose(method="meta-bc")
        study.approve("a")
        for path in tmp_path.glob("center/*.ids"):
            path.unlink()
        study.approve("b")
        assert study.approve("c").waiting == ("a",)
        assert study.approve("a").sealed
