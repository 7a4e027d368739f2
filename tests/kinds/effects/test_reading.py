"""Each tool's layout gives the effect of the right allele."""

import gzip
import math

import numpy as np
import polars as pl
import pytest

import starfdr
from support import ROOT, run
from support.effects import FILES, by_id, pool, pool_anyway, studies
from support.processes import cli, cli_json

TOOLS = ROOT / "tests/data/field-inputs"


def first_row(source, **options):
    table = pool(source, all_rows=True, **options).table
    return {name: own[table["id"].index("rs1")] for name, own in table.items()}


@pytest.fixture
def written(tmp_path):
    def written(*lines):
        (tmp_path / "a.txt").write_text("\n".join(lines) + "\n")
        return tmp_path / "a.txt"

    return written


# The tools wrote these from one made-up study, where the allele G of rs1 raises the trait.
@pytest.mark.parametrize(
    ("name", "alleles", "effect", "se", "n", "covariates"),
    [
        ("plink1.assoc", "AG", math.log(0.4894), 0.1204, None, 0),
        ("plink1.assoc.linear", "A", -0.6305, 0.6305 / 8.211, 600, 12),
        ("plink1.assoc.logistic", "A", math.log(0.4569), 0.1303, 600, 12),
        ("plink1.qassoc", "", -0.6239, 0.07818, 600, 0),
        ("plink2.CC.glm.logistic.hybrid", "AG", math.log(0.456907), 0.130341, 600, 12),
        ("plink2.Y.glm.linear", "AG", -0.630464, 0.0767872, 600, 12),
        ("plink2log.Y.glm.linear", "AG", -0.623873, 0.078184, 600, 0),
        ("bolt.stats", "GA", 0.566287, 0.0724673, None, 0),
    ],
)
def test_files_that_the_tools_wrote(name, alleles, effect, se, n, covariates):
    row = first_row(FILES / name, model="fixed")
    assert (row["effect"], row["se"], row.get("n")) == pytest.approx((effect, se, n))
    assert row.get("effect_allele", "") + row.get("other_allele", "") == alleles
    (site,) = pool(FILES / name).site_rows
    assert (site.used, site.left_out.get("other-test", 0)) == (12, covariates)
    assert run(FILES / name).nodes[0].size == 12


def test_the_tools_agree_once_they_are_aligned():
    names = ["bolt.stats", "plink1.assoc.linear", "plink2.Y.glm.linear", "plink2log.Y.glm.linear"]
    result = pool({name: FILES / name for name in names}, model="fixed", all_rows=True)
    directions = by_id(result, "direction")
    assert (directions["rs1"], directions["rs2"]) == ("++++", "----")
    assert set(result.table["sites"]) == {4} and max(result.table["i2"]) == 0


LAYOUTS = {
    "REGENIE": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ INFO N TEST BETA SE CHISQ LOG10P EXTRA",
        "1 100 rs1 A G 0.2 1 500 ADD 0.3 0.1 9 2 NA",
    ),
    "SAIGE": (
        "CHR POS MarkerID Allele1 Allele2 AC_Allele2 AF_Allele2 MissingRate BETA SE Tstat var "
        "p.value p.value.NA Is.SPA AF_case AF_ctrl N_case N_ctrl",
        "chr1 100 rs1 A G 200 0.2 0 0.3 0.1 30 100 1.0E-02 2.7E-03 true 0.2 0.2 250 250",
    ),
    "GWAS-SSF": (
        "chromosome base_pair_location effect_allele other_allele beta standard_error "
        "effect_allele_frequency neg_log_10_p_value variant_id rsid n",
        "1 100 G A 0.3 0.1 #NA 2 1_100_A_G rs1 500",
    ),
    "METAL": (
        "MarkerName Allele1 Allele2 Freq1 Effect StdErr P-value Direction TotalSampleSize",
        "rs1 g a 0.2 0.3 0.1 0.01 ++? 500",
    ),
    "GCTA": ("SNP A1 A2 freq b se p N", "rs1 G A 0.2 0.3 0.1 0.01 500"),
    "PLINK 2, of the reference allele": (
        "#CHROM POS ID REF ALT A1 TEST OBS_CT BETA SE T_STAT P",
        "1 100 rs1 G A G ADD 500 0.3 0.1 3 0.01",
    ),
}


@pytest.mark.parametrize("lines", LAYOUTS.values(), ids=list(LAYOUTS))
@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_layouts(written, lines, delimiter):
    path = written(*(line.replace(" ", delimiter) for line in lines))
    row = first_row(path)
    assert [row[name] for name in ("effect_allele", "other_allele", "n")] == ["G", "A", 500]
    assert (row["effect"], row["se"]) == pytest.approx((0.3, 0.1))
    assert first_row(path, model="stouffer")["p_value"] == pytest.approx(0.01)


def test_metals_table_of_z_scores(written):
    row = first_row(
        written("MarkerName Allele1 Allele2 Weight Zscore P-value", "rs1 g a 70 -2 0.0455")
    )
    assert (row["z"], row["n"]) == (-2, 70) and "effect" not in row


@pytest.mark.parametrize(
    ("name", "model", "separator", "effect", "p_value"),
    [
        ("deseq2.csv", "fixed", ",", "log2FoldChange", "pvalue"),
        ("edger.tsv", "stouffer", "\t", "logFC", "PValue"),
        ("limma.csv", "stouffer", ";", "logFC", "P.Value"),
    ],
)
def test_expression_tools(name, model, separator, effect, p_value):
    import pandas as pd

    decimal = "," if separator == ";" else "."
    table = pd.read_csv(TOOLS / name, sep=separator, decimal=decimal, index_col=0)
    table = table.dropna(subset=p_value)
    result = pool(TOOLS / name, all_rows=True)
    assert result.parameters["model"] == model and not result.in_doubt
    assert by_id(result, "p_value") == pytest.approx(table[p_value].to_dict(), rel=1e-6, abs=0)
    assert by_id(result, f"{result.nodes[0].name}:effect") == pytest.approx(table[effect].to_dict())


def test_each_file_takes_the_first_of_a_flags_columns_that_it_has():
    a, b, c = studies().values()
    renamed = {
        "s0": a.rename({"BETA": "x", "SE": "sx", "A1": "mine", "SNP": "name", "N": "people"}),
        "s1": b.with_columns(ratio=pl.col("BETA").exp()).drop("BETA"),
        "s2": c.drop("N"),
    }
    flags = {"effect": ["x", "BETA"], "odds_ratio": "ratio", "se": ["sx", "SE"]}
    flags |= {"effect_allele": ["mine", "A1"], "id": ["name", "SNP"], "n": ["people", "N", 802]}
    for model in ("fixed", "stouffer"):
        expected = by_id(pool(studies(), model=model), "z")
        assert by_id(pool(renamed, model=model, **flags), "z") == pytest.approx(expected)


def test_a_z_without_signs_takes_the_effects_or_withholds_the_guarantee():
    table = studies(1)["s0"].select("SNP", "BETA", Z=(pl.col("BETA") / pl.col("SE")).abs())
    assert pool(table).ids == pool(studies(1)).ids and not pool(table).in_doubt
    assert pool_anyway(table.drop("BETA")).doubts == ["one-sign"]


def test_gemmas_missing_people_are_no_sample_size_and_an_unused_flag_is_named(written):
    path = written("rs n_miss beta se p_wald", "rs1 2 0.3 0.1 0.01")
    assert first_row(path, n=500)["n"] == 500 and "n" not in first_row(path)
    path = written("rs N beta se", "rs1 2 0.3 0.1")
    assert "not the number that --n gives" in pool(path, n=500).warnings[0]
    assert "--se has no effect" in pool(path, z="beta", se="se").warnings[0]


def test_harmonised_alleles_go_together(written):
    path = written(
        "rsid hm_other_allele hm_effect_allele hm_beta effect_allele other_allele beta se",
        "rs1 G A 1 G A -1 2",
    )
    row = first_row(path, effect="hm_beta", se="se", effect_allele="hm_effect_allele")
    assert (row["effect_allele"], row["other_allele"], row["effect"]) == ("A", "G", 1)
    assert (first_row(path)["effect_allele"], first_row(path)["effect"]) == ("G", -1)


def test_a_file_that_a_spreadsheet_saved_again(written):
    lines = "SNP;CHR;BP;A1;A2;TEST;BETA;SE;N", "rs1;2.0;7;1.0;3.0;add;0,3;0,1;1.467"
    path = written(*lines, "rs1;2.0;7;1.0;3.0;AGE;0,9;0,1;1.467")
    row = first_row(path)
    assert (row["effect_allele"], row["n"], row["effect"]) == ("A", 1467, pytest.approx(0.3))
    assert "position" in pool(path).shared.points


def test_a_number_for_each_file():
    tables = [pl.DataFrame({"gene": ["rs1"], "z": [z]}) for z in (1.0, 2.0)]
    assert first_row(tables, n=[9, 16])["z"] == pytest.approx((3 * 1 + 4 * 2) / 5)
    assert first_row(tables)["z"] == pytest.approx(3 / math.sqrt(2))


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        (
            ["id x y", "a 1 2"],
            {},
            "no effects in columns of the usual.*Its columns are 'id', 'x', 'y'",
        ),
        (["id BETA SE", "a 1 2"], {"effect": "BEAT"}, "no column 'BEAT'"),
        (["id BETA SE", "a 1 2"], {"se": "err"}, "no column 'err'"),
        (["id BETA SE", "a 1 2"], {"n": "N"}, "also give its sample size"),
        (["id BETA SE", "a 1 2"], {"effect_allele": "A"}, "no column 'A'"),
        (["id BETA SE male", "a 1 2 3"], {"effect": "male"}, "with --se or --p-value"),
        (["id BETA SE"], {}, "only a header"),
        (["id BETA Z", "a 1 2", "b 1 -2"], {}, "line 3.*differ in sign"),
        (
            ["id REF ALT risk_allele BETA SE", "a A G A 1 2"],
            {},
            "may be in 'risk_allele', or in 'ALT'",
        ),
        (
            ["id hm_effect_allele hm_beta effect_allele beta se", "a A 1 G -1 2"],
            {"effect": "hm_beta", "se": "se"},
            "may be in 'hm_effect_allele'",
        ),
        (["id OR SE", "a 1 2"], {"effect": "OR"}, "Give it as --odds-ratio"),
        (["id OR SE", "a -1 2"], {}, "line 2.*a ratio cannot be negative"),
        (["id BETA SE", "a 1 -9"], {}, "line 2.*cannot be negative"),
        (["id BETA P", "a 1 1.5"], {}, "must be from 0 to 1"),
        (["id BETA padj", "a 1 0.5"], {"p_value": "padj"}, "adjusted"),
        (["id BETA SE", "a 1 0.1", "b x 0.1", "c 1 0.1"], {}, "'x' is not a number"),
        (["id BETA SE", "a 1 1", "a 2 1"], {}, "no row can be used: it has 2 rows whose id stands"),
        (["id BETA SE", "a 1 1", "b 2 0"], {"missing": "error"}, "row 2 is one whose standard"),
        (
            ["id Effect SE", *(f"g{n} {0.9 + n / 100} 1" for n in range(20))],
            {},
            "as odds ratios do",
        ),
    ],
)
def test_a_table_that_could_be_misread_is_refused(written, lines, options, words):
    with pytest.raises(starfdr.InputError, match=words):
        pool(written(*lines), **options)


def test_numbers_that_would_overflow_are_left_out(written):
    rows = [
        "a 1 1",
        "b inf 1",
        "c 1e300 1",
        "d 1 1e-300",
        "e 1e59 1e-59",
        "f 1 inf",
        "g 1e-50 1e-55",
    ]
    result = pool(written("id BETA SE", *rows), all_rows=True, model="random")
    assert result.site_rows[0].left_out == {"no-value": 3, "no-se": 2}
    assert by_id(result, "z") == pytest.approx({"a": 1, "g": 1e5})


def test_aligned_and_compressed_text_reads_as_any_other(tmp_path):
    table = studies(1, 3000)["s0"]
    lines = [
        "".join(f"{cell!s:>26}" for cell in row) + " \r\n" for row in [table.columns, *table.rows()]
    ]
    (tmp_path / "s0.gz").write_bytes(gzip.compress("".join(lines).encode()))
    ours, expected = (pool({"s0": own}, all_rows=True).table for own in (tmp_path / "s0.gz", table))
    assert all(np.array_equal(ours[name], expected[name]) for name in expected)


def test_inspect_shows_both_readings():
    assert "--effects shows" in cli("inspect", FILES / "plink2.Y.glm.linear").stdout
    (facts,) = cli_json("inspect", FILES / "hazards_b.tsv", "--effects")["nodes"]
    assert (facts["data_kind"], facts["statistics"], facts["left_out"]) == ("effects", 6, 2)
    assert facts["reading"]["effect"] == "the logarithm of 'odds_ratio'"
    assert "1 row whose standard error" in facts["warnings"][0]
