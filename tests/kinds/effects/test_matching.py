"""Rows are matched and their alleles aligned, and whatever is left out is counted."""

import polars as pl
import pytest

import starfdr
from starfdr_common.base import ids
from support import ROOT, run, run_anyway
from support.effects import FILES, by_id, pool, pool_anyway, studies

DATA = studies()


def codes(result):
    return [notice.code for notice in result.notices]


def variants(*rows):
    names = ["SNP", "EA", "NEA", "BETA", "EAF"][: len(rows[0])]
    return pl.DataFrame(list(rows), schema=names, orient="row").with_columns(SE=1.0)


def test_the_hazards():
    result = pool([FILES / "hazards_b.tsv", FILES / "hazards_a.tsv"], all_rows=True)
    at_both = dict.fromkeys(["same", "swapped", "other_strand", "indel"], 0.15) | {"huge": 2}
    at_one = dict.fromkeys(["missing_at_b", "zero_se_at_b"], 0.2)
    effects = by_id(result, "effect")
    assert result.table["id"].count("other_alleles") == 2 and effects.pop("other_alleles")
    assert effects == pytest.approx(at_both | at_one | {"only_at_a": 0.01})
    assert {name for name, count in by_id(result, "sites").items() if count == 2} == set(at_both)
    assert (
        by_id(result, "log10_p")["huge"] < -690 and by_id(result, "effect_allele")["indel"] == "AT"
    )
    assert by_id(result, "direction")["missing_at_b"] == "+?"
    b = result.site_rows[1]
    assert (b.rows, b.used, b.flipped, b.other_strand) == (8, 6, 2, 1)
    assert b.left_out == {"no-value": 1, "no-se": 1}
    assert sorted(codes(result)) == ["left-out", "tested-apart"]
    warning = result.warnings[codes(result).index("left-out")]
    assert "'hazards_b'" in warning and "1 row whose standard error is missing or zero" in warning


@pytest.mark.parametrize(
    ("first", "second", "sign"),
    [
        ("A/G", "c/t", -1),
        ("A/G", "3/1", -1),
        ("A/T", "T/A", -1),
        ("C/G", "C/G", 1),
        ("A/T", "C/G", 0),
        ("ACC/A", "GGT/T", 1),
        ("ACC/A", "AC/A", 0),
        ("I/D", "D/I", -1),
        ("A/G", "G/", -1),
        ("A/G", "T/", 0),
        ("A/", "G/A", -1),
        ("A/", "G/C", 0),
        ("A/G", "A/0", 1),
    ],
)
def test_alleles_are_aligned(first, second, sign):
    tables = [
        variants(("v", *own.split("/"), 1.0), ("w", "A", "C", 1.0)) for own in (first, second)
    ]
    result = pool_anyway(tables, all_rows=True)
    assert result.hypotheses == (2 if sign else 3) and not result.site_rows[1].left_out
    assert by_id(result, "2:effect")["v"] == sign if sign else "tested-apart" in codes(result)


def test_a_later_site_tells_the_allele_and_the_place_that_the_first_lacks():
    bare, one = DATA["s0"].drop("A1", "A2", "CHR"), DATA["s1"].drop("A2")
    result = pool_anyway({"a": bare, "b": one, "c": DATA["s2"]}, all_rows=True)
    assert {"no-alleles", "one-allele"} == set(codes(result)) and "position" in result.shared.points
    assert {result.table[name][0] for name in ("effect_allele", "other_allele")} == {"A", "G"}
    assert result.site_rows[0].flipped == 0 < result.site_rows[2].flipped


def test_frequencies_that_suggest_the_other_strand_are_counted():
    first = variants(
        ("u", "A", "T", 1.0, 0.1), ("v", "C", "G", 1.0, 0.1), ("w", "A", "G", 1.0, 0.1)
    )
    other = variants(
        ("u", "T", "A", 1.0, 0.9), ("v", "G", "C", 1.0, 0.1), ("w", "A", "G", 1.0, 0.9)
    )
    (warning,) = pool(
        [first.drop("EAF").with_columns(SE=1.1), first, other.with_columns(SE=0.9)]
    ).warnings
    assert "the frequencies of 1 A/T or C/G variant suggest" in warning


def test_no_row_of_a_repeated_id_is_used_and_the_warning_names_one():
    twice = pl.concat([DATA["s1"], DATA["s1"][:1], DATA["s1"][1:3].with_columns(SNP=pl.lit("."))])
    assert pool(DATA | {"s1": twice}).site_rows[1].left_out == {"repeated-id": 6}
    result = pool(DATA | {"s1": twice.drop("BP")})
    assert result.site_rows[1].left_out == {"no-id": 2, "repeated-id": 2}
    assert repr(twice["SNP"][0]) in result.warnings[0] and not result.in_doubt
    assert result.ids == pool(DATA | {"s1": DATA["s1"][1:]}).ids


def test_a_list_and_a_least_number_of_sites_fix_what_is_tested():
    listed = [f"rs{at}" for at in range(500)] + ["nowhere"]
    result = pool(DATA, hypotheses=listed, held_by=3, all_rows=True)
    assert set(result.table["id"]) == set(listed).intersection(
        *(own["SNP"] for own in DATA.values())
    )
    for site in result.site_rows:
        assert set(site.left_out) == {"unlisted", "few-sites"} and site.used == result.hypotheses
        assert site.rows == site.used + sum(site.left_out.values()) == len(DATA[site.name])
    assert result.warnings == []


def with_t_tests(table):
    from scipy import stats

    return table.with_columns(P=2 * stats.t.sf((table["BETA"] / table["SE"]).abs(), 6))


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda own: own, None),
        (lambda own: own.with_columns(pl.col("BETA", "SE") * 4), "other-units"),
        (lambda own: own.with_columns(pl.col("BETA", "SE") * 4, pl.col("N") / 16), None),
        (lambda own: own.drop("N").with_columns(pl.col("BETA", "SE") / 18), "other-units"),
        (
            lambda own: own.drop("BP").with_columns(pl.col("SNP").str.replace("[1-9]$", "x$0")),
            "few-shared-ids",
        ),
        (lambda own: own[:50], None),
        (with_t_tests, "by-p-values"),
        (lambda own: own.filter(pl.col("P") < 0.05), "filtered"),
    ],
)
@pytest.mark.parametrize("all_rows", [False, True])
def test_a_site_that_does_not_fit_the_others_is_named(change, code, all_rows):
    result = pool_anyway(DATA | {"s1": change(DATA["s1"])}, all_rows=all_rows)
    assert codes(result) == ([code] if code else [])
    assert result.in_doubt == (code in ("filtered", "other-units"))
    assert all("s1" in notice.nodes for notice in result.notices)


def test_a_copy_of_a_study_stops_the_run():
    assert pool_anyway(DATA | {"copy": DATA["s0"]}).doubts == ["identical-nodes"]


def test_ids_that_share_a_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(pl.Series, "hash", lambda own: own.str.len_bytes().cast(pl.UInt64))
    known, asked = pl.Series(["a", "bb", "c", "dd"]), pl.Series(["dd", "c", "e", "fff", "c", "a"])
    assert ids.places_of(asked, known).tolist() == [3, 2, -1, -1, 2, 0]
    assert ids.is_repeated(asked).tolist() == [False, True, False, False, True, False]


SIGNED = {"id": "SNP", "column": "Z"}


@pytest.mark.parametrize("method", ["meta-bc", "replicated-bc", "averaged-bc"])
def test_local_signed_statistics_are_matched_and_aligned_too(method):
    tables = studies(signals=0)
    first = dict(pl.concat(reversed(tables.values()))["SNP", "A1"].iter_rows())
    side = pl.when(pl.col("A1") == pl.col("SNP").replace(first)).then(1).otherwise(-1)
    z = pl.col("BETA") / pl.col("SE") + 3 * side * pl.col("SNP").str.ends_with("1")
    scored = {name: own.with_columns(Z=z) for name, own in tables.items()}
    by_hand = {name: own.select("SNP", Z=side * pl.col("Z")) for name, own in scored.items()}
    expected = run(by_hand, method=method, hypotheses=list(first), **SIGNED)
    result = run(scored, method=method, **SIGNED)
    assert result.ids == expected.ids and result.discoveries > 20 and not result.in_doubt
    assert result.kept == {"effect_allele": [first[name] for name in result.ids]}
    assert codes(result)[:2] == ["united", "aligned"]
    everywhere = set(first).intersection(*(own["SNP"] for own in scored.values()))
    assert run(scored, method=method, held_by=3, **SIGNED).nodes[0].size == len(everywhere)


def test_signed_files_with_swapped_alleles_find_their_signals():
    paths = [ROOT / f"tests/data/field-inputs/alleles_{site}.tsv" for site in "abc"]
    result = run(paths, method="meta-bc", **SIGNED)
    assert set(result.ids) >= {f"rs{at}" for at in range(1, 20)} and not result.in_doubt


def test_signed_files_without_a_common_id_or_with_a_repeated_one_are_refused():
    a = pl.DataFrame({"SNP": ["u", "v"], "Z": [1.0, 2.0]})
    for other, words in ((["x", "y"], "No id stands at two"), (["u", "u"], "duplicate ids")):
        with pytest.raises(starfdr.InputError, match=words):
            run([a, a.with_columns(SNP=pl.Series(other))], method="meta-bc", **SIGNED)


def test_only_a_sign_that_surely_refers_to_an_allele_is_reversed():
    def result(column, alleles, **options):
        tables = [
            pl.DataFrame({"id": ["u", "v"], "A1": own, column: [1.0, size]})
            for own, size in ((["A", "C"], 2.0), (alleles, 3.0))
        ]
        return codes(run_anyway(tables, method="averaged-bc", column=column, **options))

    assert (
        result("z_score", ["G", "C"])
        == result("x", ["G", "C"], effect_allele="A1")
        == ["one-allele", "aligned"]
    )
    assert result("W_stat", ["G", "C"]) == [] and result("x", ["G", "C"]) == ["other-alleles"]
    assert result("z_score", [None, "C"]) == ["one-allele"]


def test_ids_from_places_match_across_spellings():
    def table(chromosome, names, effect):
        rows = {chromosome: names, "POS": 5, "ID": ".", "REF": "A", "ALT": "G", "BETA": effect}
        return pl.DataFrame(rows).with_columns(SE=1.0)

    tables = [table("#CHROM", ["chr1", "chrX"], 1.0), table("CHR", ["1", "23"], 2.0)]
    for named, first in (((), "1:5"), (["CHR", "BP", "REF", "ALT"], "1:5:A:G")):
        result = pool(tables, id=named, all_rows=True)
        assert by_id(result, "sites")[first] == 2 and result.hypotheses == 2 and not codes(result)
    with pytest.raises(starfdr.InputError, match="no column 'CHORM'"):
        pool(tables, id=["CHORM", "POS"])
