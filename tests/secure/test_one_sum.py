"""Data enters one sum. A second one that would expose a site is refused at every member."""

import numpy as np
import polars as pl
import pytest

from support import fails
from support.effects import studies
from support.seals import SealedCircle
from support.tables import clinics

RNG = np.random.default_rng(0)
DATA = {
    name: pl.DataFrame({"W": RNG.normal(1, 2, 60), "other": RNG.normal(1, 2, 60)})
    for name in "abcdefg"
}
EFFECTS, META = studies(6, 200, signals=0.1), {"method": "meta-analysis"}


@pytest.fixture
def study(tmp_path):
    with SealedCircle(tmp_path, DATA) as circle:
        circle.agree(sites="a,b,c").run()
        yield circle


def assert_all_refuse(study, shown, dataset="d", **options):
    sent = study.bits_sent()
    for name in study.propose(dataset, **options).sites:
        with fails("not-allowed", f"The difference of the sums shows {shown}"):
            study.approve(name, dataset)
        assert "Has left before: a sum of" in study.screens[name]
    assert not study.files.get(dataset).approvals and study.bits_sent() == sent


@pytest.mark.parametrize(
    ("sites", "shown"),
    [
        ("a,b,c,d", "the values of 'd', which this study adds"),
        ("a,b,c,d,e", "the values of 'd', 'e', which this study adds"),
        ("a,b,d,e,f,g", "the values of 'c', which this study leaves out"),
        ("a,e,f", "the values of 'b', 'c', which this study leaves out"),
    ],
)
def test_a_few_sites_more_or_any_fewer_are_refused(study, sites, shown):
    assert_all_refuse(study, shown, sites=sites)


@pytest.mark.parametrize(
    "options",
    [{"sites": "a,b,c", "steps": 8}, {"sites": "a,b,c,d,e,f"}, {"sites": "d,e,f"}],
    ids=["the same sites and files", "three more", "other sites"],
)
def test_a_sum_that_shows_no_site_is_approved(study, options):
    study.agree(**options)
    for name in set(DATA) - set(options["sites"].split(",")):
        del study.sites[name]
    result = study.run()
    assert [node.name for node in result.nodes] == options["sites"].split(",")


def test_two_earlier_sums_together_must_not_show_a_site(study):
    study.agree(sites="d,e,f")
    kept = {name: study.sites.pop(name) for name in "abcg"}
    study.run()
    study.sites |= kept
    assert_all_refuse(study, "the values of 'g', which this study adds")
    study.agree(sites="a,b,c,d,e,f")


def test_a_study_that_has_not_answered_is_no_earlier_sum(tmp_path):
    with SealedCircle(tmp_path, DATA) as study:
        study.agree(sites="a,b,c")
        assert len(study.agree(sites="a,b,c,d").run().nodes) == 4


def test_a_seal_that_has_not_answered_stands_while_the_next_is_only_proposed(tmp_path):
    with SealedCircle(tmp_path, DATA) as study:
        study.agree(sites="a,b,c").propose(sites="a,b,c", steps=8)
        study.approve("a")
        assert study.run().seal["steps"] == 16


def test_proposing_the_standing_study_again_takes_a_later_proposal_back(study):
    assert study.propose(sites="a,b,c", steps=8).waiting
    assert study.propose(sites="a,b,c").sealed


def test_changed_data_is_refused_until_every_site_overrides_that(study):
    first = study.run()
    study.add(b=DATA["b"][1:])
    assert_all_refuse(study, "what has changed in the data of 'b'", sites="a,b,c")
    study.approve("a", allow_difference=True)
    assert "shows what has changed in the data of 'b'" in study.screens["a"]
    assert study.run().cohort == first.cohort
    assert study.agree(sites="a,b,c", allow_difference=True).run().cohort != first.cohort


def test_a_file_that_changes_after_the_proposal_is_refused_at_its_site(study):
    study.propose(sites="a,b,c", steps=8)
    with fails("not-allowed", "what has changed in the data of 'b' since the study was proposed"):
        study.add(b=DATA["b"][1:]).approve("b")


def test_the_data_is_known_under_another_name_and_after_a_withdrawal(study):
    study.operator("a").withdraw("d")
    for name in "abcd":
        DATA[name].select("W").reverse().write_csv(study.folder / f"{name}.tsv", separator="\t")
        study.start(name, f'[dataset.e]\nfile = "{name}.tsv"')
    assert_all_refuse(study, "the values of 'd', which this study adds", "e")


def test_another_column_is_summed_only_if_every_site_takes_it(study):
    for name, column in zip("abc", ["W", "W", "other"], strict=True):
        study.start(
            name, f'[dataset.e]\nfile = "{name}.csv"\n' + f'column = "{column}"\n' * (column != "W")
        )
    assert_all_refuse(study, "what has changed in the data of 'c'", "e")
    for name in "ab":
        study.start(name, f'[dataset.e]\nfile = "{name}.csv"\ncolumn = "other"')
    for name in study.propose("e").sites:
        study.approve(name, "e")
    assert study.run(dataset="e").complete


def test_two_columns_of_one_file_may_be_approved_before_either_runs(tmp_path):
    with SealedCircle(tmp_path, {name: DATA[name] for name in "abc"}) as study:
        for name in "abc":
            study.start(name, f'[dataset.e]\nfile = "{name}.csv"\ncolumn = "other"')
        for dataset in "de":
            for name in study.propose(dataset).sites:
                study.approve(name, dataset)
        assert study.run().curves != study.run(dataset="e").curves


def test_swapped_alleles_are_changed_data_though_the_numbers_are_the_same(tmp_path):
    with SealedCircle(tmp_path, dict(list(EFFECTS.items())[:3])) as study:
        study.agree(**META).run()
        study.start("s1", 'effect_allele = "A2"\nother_allele = "A1"')
        assert_all_refuse(study, "what has changed in the data of 's1'", **META)


def test_three_further_sites_may_not_hold_ids_singly(tmp_path):
    with SealedCircle(tmp_path, EFFECTS) as study:
        study.agree(**META, sites="s0,s1,s2").run()
        assert_all_refuse(study, "the values of 's3', 's4', 's5', at the ids", **META, held_by=4)
        study.agree(**META).run()
        assert_all_refuse(study, "the values of 's3', 's4', 's5', at the ids", **META, held_by=4)


def test_one_of_three_further_sites_may_not_dominate_them(study):
    study.add(**{name: DATA[name][:4] for name in "ef"})
    with fails("bad-input", "'d' has about 89% of the added sites' data"):
        study.agree(sites="a,b,c,d,e,f")


def test_the_same_effects_may_not_enter_under_another_model(tmp_path):
    with SealedCircle(tmp_path, dict(list(EFFECTS.items())[:3]), n=500) as study:
        study.agree(**META).run()
        assert_all_refuse(study, "single sites' values, since it weighs", **META, model="stouffer")
        assert study.agree(**META, model="stouffer", allow_difference=True).run().complete


@pytest.mark.parametrize(
    ("outcome", "first", "second"), [("y", False, True), ("y2", False, False), ("y2", True, False)]
)
def test_a_raw_table_may_not_enter_with_another_weight(tmp_path, outcome, first, second):
    tables = {name: own.with_columns(y2=pl.col("y") ** 3) for name, own in clinics()[0].items()}
    with SealedCircle(tmp_path, tables, outcome="y", drop="y2") as study:
        study.agree(equal_noise=first).run()
        study.dataset_keys = {"outcome": outcome, "drop": "y2" if outcome == "y" else "y"}
        study.start_all()
        assert_all_refuse(study, "single sites' values, since it weighs", equal_noise=second)


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        ("joint-knockoffs", "association", "y"),
        ("association", "joint-knockoffs", "y"),
        ("association", "association", "y2"),
    ],
)
def test_associations_weigh_the_sites_by_their_outcome(tmp_path, first, second, outcome):
    tables = {name: own.with_columns(y2=pl.col("y") > 0) for name, own in clinics()[0].items()}
    with SealedCircle(tmp_path, tables, outcome="y", drop="y2") as study:
        study.agree(method=first).run()
        study.dataset_keys = {"outcome": outcome, "drop": "y2" if outcome == "y" else "y"}
        study.start_all()
        assert_all_refuse(study, "single sites' values, since it weighs", method=second)


def test_an_edited_file_is_known_by_its_path_under_another_name(study):
    for name in "abcd":
        DATA[name][1:].write_csv(study.folder / f"{name}.csv")
        study.start(name, f'[dataset.e]\nfile = "{name}.csv"')
    assert_all_refuse(study, "the values of 'd', which this study adds", "e")


@pytest.mark.parametrize(("missing", "is_refused"), [(0, False), (1, True), (2, True), (3, False)])
def test_another_outcome_must_not_leave_out_one_or_two_subjects(tmp_path, missing, is_refused):
    tables = {
        name: own.with_columns(
            y2=pl.when(pl.int_range(150) >= missing * (name == "s1")).then(pl.col("y") ** 3)
        )
        for name, own in clinics()[0].items()
    }
    with SealedCircle(tmp_path, tables, outcome="y", drop="y2") as study:
        study.agree(equal_noise=True).run()
        study.dataset_keys = {"outcome": "y2", "drop": "y"}
        study.start_all()
        if is_refused:
            with fails("not-allowed", "the rows of one or two subjects at 's1'"):
                study.agree(equal_noise=True)
        else:
            assert study.agree(equal_noise=True).run().outcome == "y2"


@pytest.mark.parametrize(
    ("data", "keys", "again"),
    [
        (EFFECTS, {}, META | {"heterogeneity": True}),
        (clinics()[0], {"outcome": "y"}, {"scale": 28}),
    ],
    ids=["effects", "raw tables"],
)
def test_a_second_study_of_the_same_data_has_the_same_noise(tmp_path, data, keys, again):
    def estimates(result):
        if result.features:
            return {one.id: one.coefficient for one in result.features}
        return dict(zip(result.table["id"], result.table["effect"], strict=True))

    method = {"method": again.get("method")}
    with (
        SealedCircle(tmp_path, data, **keys) as study,
        SealedCircle(tmp_path / "2", data, "other", **keys) as twin,
    ):
        first, other_salts = (estimates(one.agree(**method).run()) for one in (study, twin))
        assert estimates(study.agree(**again).run()) == pytest.approx(first, abs=1e-6)
    assert other_salts != pytest.approx(first, abs=1e-5)
