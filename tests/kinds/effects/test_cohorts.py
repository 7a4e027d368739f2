"""A cohort's faults are mended, or stop the run and name it. No file's name changes a test."""

from itertools import permutations

import numpy as np
import polars as pl
import pytest

from benchmarks.cohorts import cohorts, false_share, sound_cohorts, stop_of
from starfdr_common.kinds.effects import dataset
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats.sums import in_units
from support import fails
from support.effects import by_id, pool
from support.seals import SealedCircle

DATA = cohorts(np.random.default_rng(0), 4000, signals=0.03)
CLEAN = pool(DATA, all_rows=True)
COMPLEMENTS = pl.col("A1", "A2").replace(list("ACGT"), list("TGCA"))
IS_PALINDROME = pl.col("A1").replace(list("ACGT"), list("TGCA")) == pl.col("A2")


def with_change(change, name="c1"):
    return DATA | {name: change(DATA[name])}


def complemented(rows):
    return lambda own: pl.concat([own.filter(rows).with_columns(COMPLEMENTS), own.filter(~rows)])


def codes(result):
    return [notice.code for notice in result.notices]


def assert_is_clean(result):
    for column in ("z", "frequency", "effect_allele", "position"):
        assert by_id(result, column) == pytest.approx(by_id(CLEAN, column)), column


@pytest.mark.parametrize("name", ["c0", "c1"])
@pytest.mark.parametrize("rows", [pl.col("BP") > 0, IS_PALINDROME], ids=["all", "palindromes"])
def test_a_cohort_on_the_other_strand_is_turned(name, rows):
    result = pool(with_change(complemented(rows), name), all_rows=True)
    assert by_id(result, "log10_p") == pytest.approx(by_id(CLEAN, "log10_p"))
    assert codes(result) == ["turned-strand"] and result.notices[0].nodes == [name]
    assert_is_clean(result)


def test_the_letters_alone_show_the_other_strand():
    data = {name: own.drop("EAF") for name, own in DATA.items()}
    result = pool(data | {"c0": data["c0"].with_columns(COMPLEMENTS)}, all_rows=True)
    assert by_id(result, "z") == pytest.approx(by_id(CLEAN, "z"))
    assert [site.other_strand for site in result.site_rows] == [len(data["c0"]), 0, 0]


@pytest.mark.parametrize("name", ["c0", "c2"])
def test_on_mixed_strands_a_palindrome_follows_its_frequency_or_is_left_out(name):
    result = pool(with_change(complemented(pl.col("BP") % 3 == 0), name), all_rows=True)
    own, clean = by_id(result, f"{name}:effect"), by_id(CLEAN, f"{name}:effect")
    kept = {snp: effect for snp, effect in own.items() if not np.isnan(effect)}
    assert kept == pytest.approx({snp: clean[snp] for snp in kept})
    lost = DATA[name].filter(~pl.col("SNP").is_in(list(kept)))
    assert lost.select(IS_PALINDROME.all()).item() and len(lost) < 0.4 * len(DATA[name]) / 4
    assert [s.left_out for s in result.site_rows if s.left_out] == [{"unknown-strand": len(lost)}]


def test_a_strand_column_is_honoured():
    is_minus = pl.col("BP") % 2 == 0
    strand = pl.when(is_minus).then(pl.lit("-")).otherwise(pl.lit("+"))
    data = with_change(lambda own: complemented(is_minus)(own).with_columns(Strand=strand))
    assert_is_clean(result := pool(data, all_rows=True))
    assert not result.warnings


def test_the_wrong_effect_allele_stops_the_run_even_without_signal_and_reverse_mends_it():
    def misnamed(own):
        return own.rename({"A1": "A2", "A2": "A1"})

    nulls = cohorts(np.random.default_rng(1), 1000, signals=0)
    with fails("opposite-frequencies", "At 'c2',", "--effect-allele"):
        pool(nulls | {"c2": misnamed(nulls["c2"])})
    with fails("opposite-frequencies", "At 'c0', 'c2',"):
        pool({"c0": nulls["c0"], "c2": misnamed(nulls["c2"])})
    for change in (misnamed, lambda own: own.with_columns(-pl.col("BETA"))):
        result = pool(with_change(change), reverse="c1", all_rows=True)
        held = DATA["c0"]["SNP"]  # The first site names the alleles of these.
        for column in ("z", "frequency"):
            found, clean = by_id(result, column), by_id(CLEAN, column)
            assert [found[snp] for snp in held] == pytest.approx([clean[snp] for snp in held])


def test_a_minor_frequency_under_the_effect_alleles_name_stops_the_run():
    minor = pl.min_horizontal("EAF", 1 - pl.col("EAF"))
    with fails("opposite-frequencies", "At 'c1',", "remove its column"):
        pool(with_change(lambda own: own.with_columns(EAF=minor)))


def lifted(own):
    return own.with_columns(pl.col("BP") + 1234)


@pytest.mark.parametrize("name", ["c0", "c2"])
def test_ids_join_another_build_and_the_table_keeps_that_of_most_sites(name):
    result = pool(with_change(lifted, name), all_rows=True)
    assert by_id(result, "z") == pytest.approx(by_id(CLEAN, "z"))
    assert codes(result) == ["joined-by-id"] and result.notices[0].nodes == [name]
    elsewhere = {snp for other in DATA.keys() - {name} for snp in DATA[other]["SNP"]}
    expected = {snp: bp * (snp in elsewhere) for snp, bp in by_id(CLEAN, "position").items()}
    assert by_id(result, "position") == expected


def test_another_build_without_ids_stops_the_run():
    for name in ("c0", "c1"):
        with fails("other-build", f"at {name!r} are not"):
            pool(with_change(lambda own: lifted(own).drop("SNP"), name))


def test_ids_that_only_count_rows_and_ids_of_places_change_nothing():
    counted = {
        n: own.with_columns(SNP=pl.format("SNP{}", pl.int_range(pl.len())))
        for n, own in DATA.items()
    }
    result = pool(counted, all_rows=True)
    assert list(result.table["z"]) == pytest.approx(list(CLEAN.table["z"])) and not result.warnings
    mixed = with_change(lambda own: own.drop("SNP"), "c0")
    mixed["c1"] = DATA["c1"].drop("CHR", "BP")
    held = DATA["c2"]["SNP"]  # Only this site has both their ids and their places.
    found, clean = by_id(pool(mixed, all_rows=True), "z"), by_id(CLEAN, "z")
    assert [found[snp] for snp in held] == pytest.approx([clean[snp] for snp in held])
    assert pool(mixed, hypotheses=DATA["c2"]["SNP"][:50]).site_rows[0].used > 40


@pytest.mark.parametrize(
    "rows", [pl.col("BP") % 20 == 0, pl.col("CHR") < 8], ids=["some", "a third"]
)
def test_ids_join_the_few_variants_whose_positions_differ(rows):
    smallest = min(DATA, key=lambda name: len(DATA[name]))
    moved = with_change(lambda own: own.with_columns(pl.col("BP") + rows), smallest)
    result = pool(moved, held_by=3, all_rows=True)
    assert by_id(result, "z") == pytest.approx(by_id(pool(DATA, held_by=3, all_rows=True), "z"))
    assert codes(result) == ["moved-variants"]


def test_some_chromosomes_of_another_build_stop_a_run_without_ids():
    with fails("other-build", "at 'c1' are not"):
        pool(
            with_change(
                lambda own: own.drop("SNP").with_columns(pl.col("BP") + (pl.col("CHR") < 3))
            )
        )


def test_two_sites_cannot_show_whose_strands_are_mixed_so_the_first_names_the_alleles():
    clean = {name: DATA[name] for name in ("c0", "c1")}
    expected = pool(clean, all_rows=True)
    for size in (3000, 4000):  # The smaller is matched second.
        mixed = clean | {"c1": complemented(pl.col("BP") % 3 == 0)(DATA["c1"][:size])}
        result = pool(mixed | {"c0": DATA["c0"][: 7000 - size]}, all_rows=True)
        shared = [snp for snp, count in by_id(result, "sites").items() if count == 2]
        for column in ("effect_allele", "z"):
            found, truth = by_id(result, column), by_id(expected, column)
            assert [found[snp] for snp in shared] == pytest.approx([truth[snp] for snp in shared])
        palindromes = DATA["c1"].filter(IS_PALINDROME)["SNP"]
        assert set(palindromes) & set(result.table["id"]) <= set(shared)


def test_reverse_mends_a_majority_with_the_wrong_allele():
    wrong = {name: DATA[name].rename({"A1": "A2", "A2": "A1"}) for name in ("c1", "c2")}
    result = pool(DATA | wrong, reverse=list(wrong), held_by=3)
    assert by_id(result, "frequency") == pytest.approx(by_id(pool(DATA, held_by=3), "frequency"))


def test_two_inflated_cohorts_do_not_excuse_each_other():
    data = cohorts(np.random.default_rng(5), 20_000, [5000] * 3, signals=0)
    inflated = {name: data[name].with_columns(pl.col("BETA") * 1.5) for name in ("c1", "c2")}
    with fails("inflated", "At 'c1', 'c2',"):
        pool(data | inflated)


def test_a_variant_under_two_ids_is_left_out_and_any_column_may_name_variants():
    twin = DATA["c1"][:1].with_columns(SNP=pl.lit("Affx-1"))
    data = with_change(lambda own: pl.concat([own, twin]).rename({"SNP": "VARID"}))
    result = pool(
        data | {"c2": DATA["c2"].with_columns(SNP="x" + pl.col("SNP"))}, id=["SNP", "VARID"]
    )
    assert result.site_rows[1].left_out == {"repeated-id": 2}
    assert result.hypotheses == CLEAN.hypotheses


def test_alleles_that_fit_nowhere_stop_the_run():
    with fails("unmatched-alleles", "--effect-allele"):
        pool(with_change(lambda own: own.with_columns(A1=pl.lit("1"), A2=pl.lit("2"))))


def rows(*lines, names="SNP CHR BP A1 A2 BETA"):
    cells = [line.split() for line in lines]
    return pl.DataFrame(cells, schema=names.split(), orient="row").with_columns(SE=1.0)


def sites_of(*tables):
    table = pool(tables, all_rows=True, accept=["one-sign", "filtered"]).table
    return sorted(zip(table["effect"].round(9), table["sites"], strict=True))


def test_an_insertion_and_a_deletion_are_told_apart_by_the_reference_or_by_the_id():
    both = rows("i 1 5 A AT 1", "d 1 5 AT A 2", names="ID CHR BP REF ALT BETA")
    assert sites_of(both, rows("i 1 5 AT A 3", "d 1 5 A AT 6")) == [(2, 2), (4, 2)]
    assert sites_of(both, rows("d 1 5 AT A -6")) == [(1, 1), (4, 2)]
    assert sites_of(rows("1:5:A:AT 1 5 AT A 1"), rows("1_5_AT_A 1 5 A AT 2")) == [(1, 1), (2, 1)]
    assert sites_of(both[:1], rows("x 1 5 I D 3")) == [(2, 2)]
    unnamed = pool(
        [both.vstack(both[:1].with_columns(BP=pl.lit("9"))), rows("x 1 5 AT A 3", "y 1 9 AT A 3")]
    )
    assert unnamed.site_rows[1].left_out == {"ambiguous": 1}


def test_a_reference_that_is_only_a_label_parts_no_indel():
    names = "CHR BP REF ALT BETA"
    first = rows("1 5 A AT 1", "1 7 A G 2", names=names)
    assert sites_of(first, rows("1 5 AT A -3", "1 7 G A -4", names=names)) == [(2, 2), (3, 2)]


def test_hundreds_of_alleles_at_one_position_are_as_many_variants():
    def repeats(counts, line):
        return rows(*(line.format("A" + "CT" * count, count) for count in counts))

    first, second = repeats(range(1, 9), "v 1 5 {} A {}"), repeats(range(1, 400), "v 1 5 A {} -{}")
    found = sorted((abs(effect), sites) for effect, sites in sites_of(first, second))
    assert found == [(count, 1 + (count < 9)) for count in range(1, 400)]
    with fails("unmatched-ids", "Over 1,000 variants"):
        pool([repeats(range(1, 1100), "v 1 5 {} A {}"), second], accept="one-sign")


def test_cattle_keep_their_chromosome_23():
    herd = rows("a 23 5 A G 1", "b X 5 A G 2", "c 29 5 A G 3")
    assert sites_of(herd, rows("p X 5 A G 4", "q 29 5 A G 5")) == [(1, 1), (3, 2), (4, 2)]


def test_pairs_of_a_gene_and_a_variant_go_by_their_id():
    names = "gene SNP CHR BP A1 A2 BETA"
    first = rows("g v 1 5 A G 1", "h v 1 5 A G 2", "g w 1 7 A G 3", names=names)
    second = rows("h v 1 5 G A -4", "h w 1 7 A G 5", names=names)
    result = pool([first, second], id=["gene", "SNP"], all_rows=True)
    assert by_id(result, "effect") == pytest.approx({"g:v": 1, "h:v": 3, "g:w": 3, "h:w": 5})


def test_a_sites_own_discoveries_and_kept_columns_follow_its_variants():
    first = rows("v 1 5 A G 9 x", "v 1 5 T G 8 y", names="SNP CHR BP A1 A2 BETA note")
    second = rows("1:5 1 5 T G 7 y", names="SNP CHR BP A1 A2 BETA note")
    result = pool([first, second], keep="note", accept="filtered")
    assert result.ids == ["v", "v"] and result.kept == {"note": ["y", "x"]}
    assert [node.ids for node in result.nodes] == [["v:G:A", "v:G:T"], ["1:5"]]


def test_no_name_changes_a_test():
    tables = [
        complemented(pl.col("BP") % 3 == 0)(DATA["c0"][:900]),
        DATA["c1"][:900].drop("A2", "CHR"),
        DATA["c2"][:900].with_columns(
            A1=pl.when(pl.col("BP") % 40 == 0).then(pl.lit("AT")).otherwise("A1")
        ),
        DATA["c0"][:900].drop("A1", "A2").with_columns(pl.col("BETA").reverse()),
    ]
    found = [
        np.sort(pool(dict(zip(names, tables, strict=True)), all_rows=True).table["log10_p"])
        for names in list(permutations("abcd"))[::3]
    ]
    for own in found[1:]:
        np.testing.assert_allclose(own, found[0], atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"all_rows": True}, {"model": "stouffer", "p_below": 5e-8}], ids=str
)
def test_inflation_and_shared_subjects_stop_the_run_and_a_polygenic_trait_does_not(options):
    def drawn(**more):
        return cohorts(
            np.random.default_rng(2), 20_000, (5000, 20_000, 9000), polygenic=0.1, **more
        )

    assert not pool(drawn(), **options).warnings
    with fails("inflated", "At 'c2',", "--genomic-control"):
        pool(drawn(inflation=2), **options)
    with fails("overlap", "'c0' and 'c1' (0.", "--overlap") as raised:
        pool(drawn(overlap=0.4), **options)
    assert "c2" not in str(raised.value)
    assert not pool(drawn(inflation=2), genomic_control=True, **options).doubts


@pytest.mark.parametrize("seed", range(25))
def test_sound_cohorts_pass(seed):
    assert stop_of(sound_cohorts(seed)) is None


def test_overlap_estimates_the_correlation_and_holds_the_fdr():
    data = cohorts(np.random.default_rng(3), 60_000, signals=0.02, overlap=0.6)
    result = pool(data, overlap=True, all_rows=True)
    expected = np.eye(3) + np.array([[0, 0.6, 0], [0.6, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(result.correlations, expected, atol=0.05)
    assert result.inflation == pytest.approx(1.05, abs=0.05) and result.guarantee == "asymptotic"
    assert false_share(data, overlap=True) < 0.065 < 0.1 < false_share(data)
    table = result.table
    np.testing.assert_allclose(table["effect"] / table["se"], table["z"])
    with fails("too-little-data", "--overlap needs"):
        pool({name: own[:300] for name, own in data.items()}, overlap=True)
    with fails("bad-option", "--overlap"):
        pool(data, overlap=True, model="random")


@pytest.mark.parametrize("sites", [1, 2, 5])
@pytest.mark.parametrize("options", [{}, {"model": "stouffer", "p_below": 5e-8}], ids=str)
def test_coarse_values_give_the_pooled_inflation_and_the_qq_plot(sites, options):
    data = cohorts(np.random.default_rng(4), 60_000, [5000] * sites, polygenic=0.1)
    coarse, exact = pool(data, **options), pool(data, all_rows=True, **options)
    assert coarse.inflation == pytest.approx(exact.inflation, abs=0.03)
    ours, theirs = (result.shared.points["qq_observed"] for result in (coarse, exact))
    np.testing.assert_allclose(ours, theirs, rtol=0.25, atol=0.02)
    assert np.mean(ours / theirs) == pytest.approx(1, abs=0.04)


def test_files_on_disk_give_what_files_in_memory_do(monkeypatch):
    twin = DATA["c1"][:40].with_columns(A1=pl.lit("ACGTACGTACGTACGT"), BETA=pl.col("SE") * 9)
    data = with_change(lambda own: pl.concat([own, twin])) | {"c2": DATA["c2"].drop("CHR", "A2")}
    expected = pool(data, all_rows=True, keep="N")
    monkeypatch.setattr(dataset, "_ROWS_TO_SHELVE", 1)
    monkeypatch.setattr("starfdr.local_nodes.sources._ROWS_IN_MEMORY", 0)
    result = pool(data, all_rows=True, keep="N")
    np.testing.assert_equal(dict(result.table), dict(expected.table))
    for ours, theirs in zip(result.nodes, expected.nodes, strict=True):
        assert ours.ids == theirs.ids and list(ours.selected) == list(theirs.selected)
    monkeypatch.setattr("starfdr.local_nodes.sources._ROWS_IN_MEMORY", 5000)  # That holds one.
    with fails("identical-nodes", "'c0', 'copy'"):
        pool(DATA | {"copy": DATA["c0"]})
    monkeypatch.setattr("tempfile.tempdir", "/nowhere")
    with fails("cannot-write", "TMPDIR"):
        pool(data)


def test_an_earlier_seal_stands_under_other_weights_but_not_with_other_results():
    question, z = EffectsSums("stouffer"), np.random.default_rng(6).normal(size=300)

    def table(n, z):
        return in_units(np.stack([0 * z + n, np.sqrt(n) * z, z * z]), question.scale).ravel()

    assert question.agrees(table(1980, z), stored := table(50_000, z))
    assert not question.agrees(table(50_000, np.r_[-z[:1], z[1:]]), stored)
    assert not question.agrees(table(np.arange(300) % 10 * 1.0, z), stored)


def test_a_sealed_study_matches_variants_as_an_open_run_does(tmp_path):
    on_x = pl.when(pl.col("CHR") == 22).then(pl.lit("X")).otherwise("CHR").alias("CHR")
    data = {
        name: pl.concat([own, own.filter(pl.col("BP") % 50 == 0).with_columns(A1=pl.lit("AC"))])
        for name, own in DATA.items()
    }
    data["c0"] = data["c0"].with_columns(pl.col("CHR").replace(22, 23))
    data["c1"] = data["c1"].with_columns(on_x).drop("SNP")
    with SealedCircle(tmp_path, data) as circle:
        sealed = circle.agree(method="meta-analysis").run(all_rows=True)
    plain = pool(data, all_rows=True, held_by=3)

    def by_variant(table):
        keys = zip(table["chromosome"], table["position"], table["effect_allele"], strict=True)
        return dict(zip(keys, table["z"], strict=True))

    assert by_variant(sealed.table) == pytest.approx(by_variant(plain.table), abs=0.2)
    assert sealed.loci and sealed.inflation == pytest.approx(plain.inflation, abs=0.02)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lifted, "other-build"),
        (lambda own: own.with_columns(COMPLEMENTS), "strands"),
        (
            lambda own: own.with_columns(EAF=1 - pl.col("EAF")).filter(~IS_PALINDROME),
            "opposite-frequencies",
        ),
        (lambda own: own.with_columns(pl.col("BETA") * 3), "inflated"),
    ],
)
def test_a_faulty_cohort_is_never_sealed(change, code, tmp_path):
    with SealedCircle(tmp_path, with_change(change)) as circle, fails(code, "'c1'"):
        circle.agree(method="meta-analysis")


def with_a_few_turned(name):
    """Return the cohorts, and the A/T and C/G variants that only one has on the other strand."""
    is_turned = IS_PALINDROME & ((pl.col("EAF") - 0.5).abs() > 0.2) & (pl.col("BP") % 13 == 0)
    for own in DATA.values():
        is_turned &= pl.col("SNP").is_in(own["SNP"].implode())
    turned = set(DATA[name].filter(is_turned)["SNP"])
    assert len(turned) > 10
    return with_change(complemented(is_turned), name), turned


@pytest.mark.parametrize("name", DATA)
def test_a_few_palindromes_with_the_opposite_frequency_are_left_out_at_their_site(name):
    data, turned = with_a_few_turned(name)
    result = pool(data, all_rows=True)
    without = with_change(lambda own: own.filter(~pl.col("SNP").is_in(turned)), name)
    assert by_id(result, "z") == pytest.approx(by_id(pool(without, all_rows=True), "z"))
    left_out = {site.name: site.left_out for site in result.site_rows if site.left_out}
    assert left_out == {name: {"unknown-strand": len(turned)}}
    assert "other-strand" not in codes(result)


def test_of_two_sites_neither_keeps_a_palindrome_whose_frequencies_oppose():
    data, turned = with_a_few_turned("c1")
    result = pool({name: data[name] for name in ("c0", "c1")}, all_rows=True)
    assert {*DATA["c0"]["SNP"], *DATA["c1"]["SNP"]} - set(result.table["id"]) == turned


def test_a_sealed_study_leaves_a_palindrome_whose_frequencies_oppose_off_its_list(tmp_path):
    data, turned = with_a_few_turned("c1")
    with SealedCircle(tmp_path, data) as study:
        result = study.agree(method="meta-analysis").run(all_rows=True)
    assert set(pool(DATA, held_by=3, all_rows=True).table["id"]) - set(result.table["id"]) == turned


def test_palindromes_are_kept_where_the_other_frequencies_oppose_as_often():
    frequency = pl.when(pl.col("BP") % 13 == 0).then(1 - pl.col("EAF")).otherwise("EAF")
    result = pool(with_change(lambda own: own.with_columns(EAF=frequency)), all_rows=True)
    assert by_id(result, "z") == pytest.approx(by_id(CLEAN, "z"))
