"""Raw tables at running sites: no row leaves, nor anything that comes close to one."""

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.subjects.stats.products import without_rare
from support import answer, run
from support.processes import rows_of
from support.seals import SealedCircle
from support.tables import FEATURES, clinics, fitted

DATA, _ = clinics()
ROW = pl.int_range(pl.len())


def datasets(folder, data=DATA, **keys):
    for name, table in data.items():
        table.write_csv(folder / f"{name}.csv")
    rules = {"outcome": "y", "allow": ["cross-products"]} | keys
    return {name: {"d": {"file": f"{name}.csv", **rules}} for name in data}


def here(data=DATA, **options):
    return run(data, outcome="y", **options)


def test_the_products_leave_once_for_any_seed_and_each_site_learns_the_signs(sites, tmp_path):
    result = sites.start(**datasets(tmp_path, lifetime_bits=100_000)).run("d", alpha=0.2)
    assert fitted(result) == fitted(here(alpha=0.2))
    assert [entry.step for entry in result.round_costs if entry.payload_bits] == ["cross-products"]
    written = rows_of(tmp_path / "s1" / f"{result.run_id}.csv")
    signs = {one.id: one.coefficient > 0 for one in result.features if one.selected}
    assert {row["id"]: row["direction"] == "greater" for row in written} == signs != {}

    sites.run("d", seed=1)
    (drawn,), bits = starfdr.audit(tmp_path / "s0"), result.nodes[0].payload_bits
    assert (drawn.bits, drawn.sent_bits, drawn.raw_bits) == (bits, 2 * bits, 64 * 150 * 31)
    DATA["s0"][1:].write_csv(tmp_path / "s0.csv")
    with pytest.raises(starfdr.BudgetError, match="lifetime_bits"):
        sites.run("d")


def test_a_site_answers_only_once_it_allows_that_but_gives_its_own_w(sites, tmp_path):
    sites.start(**datasets(tmp_path, allow=["probe", "quantize"], seed=3, share_discoveries=True))
    with pytest.raises(starfdr.PolicyError, match=r'allow = \[.*"cross-products"'):
        sites.run("d", method="joint-knockoffs")
    assert not any(line["bits"] for line in sites.audit("s0"))
    for method in ("exact-bc", "meta-bc"):
        result, expected = (
            one(method=method, alpha=0.3)
            for one in (lambda **o: sites.run("d", **o), lambda **o: here(seed=3, **o))
        )
        assert (
            list(result.rows()) == list(expected.rows()) != []
            and result.guarantee == "finite-sample"
        )


def test_allowing_cross_products_allows_no_other_question(sites, tmp_path):
    sites.start(**datasets(tmp_path))
    assert sites.dataset("s0", "d").allowed == ("cross-products",)
    with pytest.raises(starfdr.PolicyError, match="does not allow 'probe'"):
        sites.run("d", method="exact-bc")


@pytest.mark.parametrize(("rows", "allow"), [(90, "cross-products"), (89, "all")])
def test_a_table_needs_three_rows_a_feature_unless_it_allows_all(sites, tmp_path, rows, allow):
    data = DATA | {"s1": DATA["s1"][:rows]}
    result = sites.start(**datasets(tmp_path, data, allow=[allow])).run("d")
    assert fitted(result) == fitted(here(data))


def test_a_table_that_is_one_row_short_is_refused_before_any_site_answers(sites, tmp_path, caplog):
    sites.start(**datasets(tmp_path, DATA | {"s1": DATA["s1"][:89]}))
    assert caplog.text.count("refuses cross-products: it has under the 90 usable rows") == 1
    with pytest.raises(starfdr.PolicyError, match=r"""'s1'.*90 usable rows.*allow = \["all"\]"""):
        sites.run("d")
    assert not any(line["bits"] for name in DATA for line in sites.audit(name))


def test_own_w_outlasts_a_restart_and_follows_a_new_file(sites, tmp_path):
    sites.start(**datasets(tmp_path, allow=["cross-products", "probe"]))
    before = sites.run("d", method="exact-bc", alpha=0.3)
    sites.restart("s0")
    assert sites.run("d", method="exact-bc", alpha=0.3).curves == before.curves
    changed = DATA | {"s0": DATA["s0"][10:]}
    changed["s0"].write_csv(tmp_path / "s0.csv")
    assert (
        answer(sites.run("d", method="exact-bc", alpha=0.3))
        == answer(here(changed, method="exact-bc", alpha=0.3))
        != answer(before)
    )
    assert fitted(sites.run("d")) == fitted(here(changed))


def test_an_agreed_list_for_other_methods_does_not_shift_a_sites_discoveries(sites, tmp_path):
    (tmp_path / "ids.txt").write_text("\n".join(["a", *FEATURES[3:]]))
    result = sites.start(**datasets(tmp_path, hypotheses="ids.txt")).run("d", alpha=0.3)
    written = rows_of(tmp_path / "s1" / f"{result.run_id}.csv")
    assert result.ids and {row["id"] for row in written} == set(result.ids)


def test_a_seal_takes_cross_products_and_not_the_sites_own_w(tmp_path):
    with (
        SealedCircle(tmp_path, DATA, outcome="y") as circle,
        pytest.raises(starfdr.InputError, match="exact-bc cannot take raw tables"),
    ):
        circle.agree(method="exact-bc")


def test_messages_do_not_grow_with_the_rows():
    sent = [here(clinics(rows=rows)[0]).nodes[0].message_bytes_up for rows in (70, 20_000)]
    assert sent[0] == sent[1]


def test_rare_features_go_with_their_rows_until_none_is_left():
    columns = np.zeros((30, 4))
    columns[:2, 0], columns[1:4, 1], columns[10:13, 2], columns[:, 3] = 5, 1, 1, np.arange(30)
    assert without_rare(columns).tolist() == list(range(4, 30))
    assert without_rare(1 - columns[::-1]).tolist() == list(range(26))


def test_a_running_site_sends_nothing_of_a_subject_who_alone_has_a_feature(sites, tmp_path):
    data = {
        name: own.with_columns(x0=((1 if name == "s1" else 40) > ROW).cast(float))
        for name, own in DATA.items()
    }
    result = sites.start(**datasets(tmp_path, data)).run("d")
    assert fitted(result) == fitted(here(data | {"s1": data["s1"][1:]})) != fitted(here(data))
    assert result.warnings == [
        "At 's1', the run left out 1 row with a feature that under three rows have."
    ]


@pytest.mark.parametrize("table", [DATA["s1"][:9], DATA["s1"].with_columns(y=(ROW < 2).cast(int))])
def test_products_that_come_too_close_to_the_rows_are_withheld(sites, tmp_path, table, caplog):
    sites.start(**datasets(tmp_path, DATA | {"s1": table}, allow=["cross-products", "probe"]))
    assert "allows cross-products, but a running site gives none" in caplog.text
    with pytest.raises(starfdr.PolicyError, match=r"'s1'.*too close to its rows"):
        sites.run("d")
    assert not any(line["bits"] for name in DATA for line in sites.audit(name))
    assert sites.run("d", method="exact-bc", accept="two-valued-outcome").nodes[1].size == 30
