"""The common list of ids, and the sites that refuse to be sealed without one."""

import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read_hypotheses, read_id_list
from support.effects import studies
from support.processes import cli
from support.seals import SealedCircle, common_list
from support.tables import clinics

TABLES = studies(3, 200)


def named(ids):
    return pl.DataFrame({"id": list(ids), "W": [1.0 + at for at in range(len(ids))]})


@pytest.mark.slow
def test_each_site_lists_its_ids_and_the_common_list_comes_from_those_alone(tmp_path):
    alleles = {"A1": "T", "A2": "G"}  # Neither A/G nor the other strand's T/C.
    is_odd = pl.col("SNP") == common_list(TABLES)["id"][0]
    odd = [
        pl.when(is_odd).then(pl.lit(own)).otherwise(name).alias(name)
        for name, own in alleles.items()
    ]
    for name, table in (TABLES | {"s2": TABLES["s2"].with_columns(odd)}).items():
        table.write_csv(tmp_path / f"{name}.csv")
        said = cli("ids", tmp_path / f"{name}.csv", "--output", tmp_path / f"{name}.ids").stdout
        assert "These ids leave your site" in said
    own = read_id_list(tmp_path / "s0.ids")
    assert own.columns == ["id", "effect_allele", "other_allele", "chromosome", "position"]
    assert own["id"].to_list() == sorted(TABLES["s0"]["SNP"], key=lambda name: int(name[2:]))
    lists = [tmp_path / f"{name}.ids" for name in TABLES]
    said = cli("ids", *lists, "--output", tmp_path / "one").stdout
    cli("ids", *lists[::-1], "--output", tmp_path / "other")
    assert (tmp_path / "one").read_bytes() == (tmp_path / "other").read_bytes()
    assert {*read_id_list(tmp_path / "one")["id"]} == {*common_list(TABLES)["id"][1:]}
    assert "1 of them for their alleles" in said


LIST = '# starfdr ids 1\nid\n007\n"a\tb"\n# c\né\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("blank_lines", ["", "\n  \n"])
def test_a_list_serves_as_hypotheses_however_it_was_saved(tmp_path, encoding, newline, blank_lines):
    (path := tmp_path / "ids").write_text(LIST + blank_lines, encoding, newline=newline)
    assert read_hypotheses(path, ReadOptions(id="gene")).to_list() == ["007", "a\tb", "# c", "é"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LIST.replace("1", "2", 1), "has format 2"),
        (LIST[:-1], "Make it again"),
        (LIST.replace("id\n", "gene\n"), "Make it again"),
        (LIST + "007\n", "twice"),
        ("# starfdr ids 1\n", "Make it again"),
    ],
)
def test_a_damaged_list_is_refused(tmp_path, text, said):
    (path := tmp_path / "ids").write_text(text, "utf-8")
    with pytest.raises(starfdr.InputError, match=said):
        read_id_list(path)


@pytest.mark.parametrize(
    ("data", "listed", "logged"),
    [
        ({"a": named("xyz"), "b": named("xyz"), "c": named("xy")}, named("xyz"), "lacks 1 id"),
        (dict.fromkeys("abc", named("xyz")), None, None),
        (TABLES, TABLES["s0"].select(id="SNP"), "has no usable row for"),
        (TABLES, common_list(TABLES).select("id"), "has effect alleles, and its `hypotheses`"),
        (TABLES, common_list(TABLES).with_columns(other_allele=pl.lit("TT")), "has other alleles"),
    ],
)
def test_a_site_that_lacks_a_listed_id_refuses_to_be_sealed(tmp_path, caplog, data, listed, logged):
    with (
        SealedCircle(tmp_path, data, listed) as study,
        pytest.raises(starfdr.InputError, match=r"refuses this seal at.*`starfdr ids`"),
    ):
        study.agree(method="meta-analysis" if data is TABLES else "meta-bc")
    assert logged is None or logged in caplog.text


def test_a_site_logs_the_doubt_that_its_sum_carries_before_and_after_it_seals(tmp_path, caplog):
    data = {"a": named("wxyz"), "b": named("xyz"), "c": named("xyz")}
    with SealedCircle(tmp_path, data, named("xyz")) as study:
        assert caplog.text.count("some ids are not in `hypotheses`") == 1
        (warning,) = study.agree(method="meta-bc").run().warnings
        assert caplog.text.count("some ids are not in `hypotheses`") == 2
    assert warning.startswith("At 1 site") and "some ids are not in" in warning


@pytest.mark.slow
def test_a_list_that_was_written_by_hand_is_refused_with_what_the_command_takes(tmp_path):
    (tmp_path / "own").write_text("rs1\nrs2\n")
    said = cli("ids", tmp_path / "own", "--output", tmp_path / "ids", code=2).stderr
    assert "or a list that it wrote itself" in said


def test_a_site_without_an_agreed_list_gives_no_digest_of_its_own_ids(tmp_path):
    with SealedCircle(tmp_path, {"a": named("xyz")}) as study:
        assert study.described()["a"].seal_offer.list == ""


def test_tables_with_other_columns_are_refused(tmp_path):
    tables = clinics()[0]
    tables["s1"] = tables["s1"].rename({"x3": "z"})
    with (
        SealedCircle(tmp_path, tables, outcome="y") as net,
        pytest.raises(starfdr.InputError, match="columns at 's1' are not those at 's0'"),
    ):
        net.agree()
