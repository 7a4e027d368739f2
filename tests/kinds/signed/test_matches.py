"""Tables with a row for each match, and the layouts of known tools."""

import polars as pl
import pytest

from starfdr import InputError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.signed.columns import tools
from starfdr_node.reader import read
from support import run, run_anyway
from support.processes import cli, cli_json


@pytest.fixture
def load(tmp_path):
    """Each hypothesis as (the winner's score, 1 for a target, -1 for a decoy or 0 for neither)."""

    def load(content, decoys=None, **options):
        (tmp_path / "a").write_text(content)
        if decoys is not None:
            (tmp_path / "b").write_text(decoys)
            options["decoy_file"] = tmp_path / "b"
        (load.dataset,) = read(tmp_path / "a", ReadOptions(**options))
        signs = [(w > 0) - (w < 0) for w in load.dataset.values.tolist()]
        return [(s * shown, s) for s, shown in zip(signs, load.dataset.shown, strict=True)]

    return load


@pytest.mark.parametrize(
    ("name", "target", "decoy", "options"),
    [
        ("x", "1", "-1", {}),
        ("x", "+1.0", "−1", {}),
        ("x", "Target", "DECOY", {}),
        ("x", "T", "D", {}),
        ("decoy", "0", "1", {}),
        ("is_decoy", "False", "True", {}),
        ("target", "1", "0", {}),
        ("Reverse", "", "+", {}),
        ("x", "0", "1", {"decoy_value": 1}),
        ("x", "real", "shuffled", {"decoy_value": "shuffled"}),
        ("x", "P1", "rev_P2", {"decoy_prefix": "rev_"}),
        ("x", "rev_P1;P3", "rev_P2;rev_P4", {"decoy_prefix": "rev_"}),
        ("x", "rev_sp|A|B, sp|C|D", "rev_sp|A|B Alpha,alpha-trehalase", {"decoy_prefix": "rev_"}),
        ("x", "P1", "rev_P2 Alpha,alpha-trehalase", {"decoy_prefix": "rev_"}),
        ("x", "P1", "rev_IPI:I1|SWISS-PROT:P1;Q9|TREMBL:Q8", {"decoy_prefix": "rev_"}),
        ("x", "sp|P1|X", "sp|P2_REVERSED|X", {"decoy_prefix": "_REVERSED"}),
        ("x", "P1;P2_REVERSED", "P2_REVERSED;P3_REVERSED", {"decoy_prefix": "_REVERSED"}),
        ("x", "P1", "P2 Alpha,alpha-trehalase_rev", {"decoy_prefix": "_rev"}),
        ("x", "P1_rev_2", "rev_P2", {"decoy_prefix": "rev_"}),
        ("x", "A(pre=K,post=R)", "XXX_A(pre=K,post=R)", {"decoy_prefix": "XXX_"}),
    ],
)
def test_labels(load, name, target, decoy, options):
    content = f"s\t{name}\n2.5\t{target}\n-3.5\t{decoy}\n0\t{target}\n"
    assert load(content, score="s", label=name, **options) == [(2.5, 1), (-3.5, -1), (0, 1)]


@pytest.mark.parametrize(
    ("content", "decoys", "options", "said"),
    [
        ("s,x\n1,0\n2,1\n", None, {"label": "x"}, "does not say which.*--decoy-value"),
        ("s,decoy\n1,1\n2,-1\n", None, {"label": "decoy"}, "does not say which"),
        ("s,x\n1,1\n2,\n3,-1\n", None, {"label": "x"}, "row 2.*label is missing"),
        ("s,decoy\n1,0\n2,1\n", None, {}, "which rows are decoys.*--label decoy"),
        ("s,x\n" + "1,1\n" * 30, None, {"label": "x"}, "no decoys.*--decoy-file"),
        ("s,x\n" + "1,-1\n" * 30, None, {"label": "x"}, "every row is a decoy"),
        ("s,x\n1,1\n", "s,x\n2,1\n", {"label": "x"}, "a target, in the file of decoys"),
        ("s\n1\n", "t\n2\n", {}, "b: .*no column 's'"),
        ("s,x,k\n1,1,\n2,-1,a\n", None, {"label": "x", "compete": "k"}, "row 1.*--compete"),
        ("s,x\nInf,1\n2,-1\n", None, {"label": "x"}, "infinite"),
        ("s,x\n1,1\n", None, {"column": "s"}, "only one of"),
    ],
)
def test_what_is_unclear_is_refused(load, content, decoys, options, said):
    with pytest.raises(InputError, match=said):
        load(content, decoys, score="s", **options)


def test_only_the_best_row_of_a_spectrum_counts_and_a_tie_has_no_sign(load):
    targets = "scan,z,s\n1,2,5\n1,2,4\n1,3,-1\n2,2,7\n3,2,NA\n4,2,6\n4,2,6\n"
    decoys = "s,z,scan\n7,2,2.0\n-2,3,1\n4.5,2,1\n-9,2,3\n"
    options = {"score": "s", "compete": ["scan", "z"]}
    assert load(targets, decoys, **options) == [(5, 1), (-1, 1), (0, 0), (6, 1), (-9, -1)]
    assert load.dataset.ids.to_list() == ["1:2", "1:3", "2:2", "4:2", "3:2"]
    lower = load(targets, decoys, lower_is_better=True, **options)
    assert lower == [(4, 1), (0, 0), (6, 1), (-2, -1), (-9, -1)]


def test_a_column_may_be_named_twice(load):
    twice = dict.fromkeys(["keep", "id", "compete"], ("k", "K"))
    assert load("k,s,x\na,3,1\nb,2,-1\n", score="s", label="x", **twice) == [(3, 1), (2, -1)]
    assert load.dataset.kept.columns == ["k"]


def test_a_spreadsheets_total_among_the_matches_is_left_out(load):
    load("Sequence,Score,Reverse\nAK,3,\nCK,2,+\nTotal,5,\n")
    assert len(load.dataset.values) == 2 and "'Total'" in load.dataset.warnings[0]


def test_rows_that_share_a_scan_but_never_competed_raise_a_doubt():
    frame = pl.DataFrame({"scan": [1, 1, 2, 2], "s": [4, 3, 2, 1], "x": [1, -1, 1, -1]})
    assert run_anyway(frame, score="s", label="x").doubts == ["no-competition"]
    assert run(frame, score="s", label="x", compete="scan").doubts == []


WINNERS = [(3, 1), (2, -1)]
# Columns are parted by commas here, and by tabs in the file. Each gives WINNERS.
LAYOUTS = [
    ("mokapot", "SpecId,Label,ScanNr,mokapot score\na,True,1,3\nb,False,2,2", None, {}),
    ("mokapot", "SpecId,mokapot score\na,3", "SpecId,mokapot score\nb,2", {}),
    (
        "Percolator input",
        "SpecId,Label,ScanNr,ExpMass,x,Peptide,Proteins\nDefaultDirection,-,-,-,1\n"
        "a,1,1,9.5,3,K.A.R,p,q\nb,-1,1,9.5,1,K.B.R,r\nc,-1,1,14.5,2,K.C.R,s",
        None,
        {"score": "x"},
    ),
    (
        "Percolator input",
        "SpecId,Label,ScanNr,ExpMass,rank,lnExpect,Peptide,Proteins\n"
        "a,1,1,9.5,1,3,K.A.R,p\nb,-1,1,9.6,2,4,K.B.R,r\nc,-1,2,14.5,1,2,K.C.R,s",
        None,
        {"score": "lnExpect"},
    ),
    ("Percolator input", "SpecId,Label,x,Proteins\na,1,3,p\nb,-1,2,q", None, {"score": "x"}),
    ("Percolator output", "PSMId,Label,score,q-value\na,1,3,0\nb,-1,2,1", None, {}),
    ("Percolator output", "PSMId,score,proteinIds\na,3,p,q", "PSMId,score,proteinIds\nb,2,r", {}),
    ("Crux Percolator", "scan,percolator score\n1,3", "scan,percolator score\n2,2", {}),
    (
        "Crux Comet",
        "scan,charge,xcorr score,e-value,protein id\n1,2,1,3,p\n1,2,9,5,decoy_q\n2,2,1,2,decoy_r",
        None,
        {},
    ),
    (
        "Crux Tide",
        "file,scan,charge,xcorr score,protein id\nf,1,2,3,p\ng,1,2,1,q",
        "file,scan,charge,xcorr score,protein id\nf,1,2,-1,p\ng,1,2,2,q",
        {},
    ),
    (
        "Comet",
        "CometVersion 2024.01 rev. 0,run,01/02/2026,db.fasta\n"
        "scan,num,charge,e-value,xcorr,protein\n1,1,2,3,1,p,\n1,2,2,8,1,DECOY_p,\n"
        "2,1,2,2,1,DECOY_q,",
        None,
        {},
    ),
    (
        "Sage",
        "filename,scannr,label,sage_discriminant_score\nf,1,1,3\nf,1,-1,1\ng,1,-1,2",
        None,
        {},
    ),
    ("MaxQuant", "Sequence,Score,PEP,Reverse,id\nAK,3,0.1,,0\nCK,2,0.2,+,1", None, {}),
    ("MaxQuant", "Raw file,Score,Decoy,id\nf,3,,0\nf,2,+,1", None, {}),
    (
        "OpenSWATH",
        "transition_group_id,run_id,decoy,d_score\na,0,0,3\na,0,0,1\nb,0,1,2",
        None,
        {},
    ),
    ("DIA-NN", "Precursor.Id,Decoy,Q.Value,PEP\na,0,0,3\nb,1,0,2", None, {"score": "PEP"}),
    (
        "FragPipe",
        "Hyperscore,Probability,Protein,Protein ID,Entry Name\n3,1,p,p,p\n2,1,rev_q,q,q",
        None,
        {"score": "Hyperscore"},
    ),
]


@pytest.mark.parametrize(("name", "content", "decoys", "options"), LAYOUTS)
def test_a_known_layout(load, name, content, decoys, options):
    files = [text and text.replace(",", "\t") + "\n" for text in (content, decoys)]
    assert load(*files, **options) == WINNERS
    assert dict(load.dataset.reading)["layout"] == name
    assert not (load.dataset.warnings or load.dataset.doubts)


def test_every_known_layout_is_tried():
    assert {name for name, *_ in LAYOUTS} == {tool.name for tool in tools.TOOLS}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("SpecId,Label,ScanNr,x,y,Proteins\na,1,1,3,4,p\nb,-1,2,1,1,q\n", "your choice.*'x', 'y'"),
        ("SpecId,Label,ScanNr,x,y,Proteins\na,1,1,3,4,p\n", "no decoys"),
        ("Precursor.Id,Q.Value,PEP\na,0.1,0.2\n", "no decoys.*--report-decoys"),
        ("Probability,Length,Protein,Protein ID,Entry Name\n1,9,p,p,p\n", "no decoys.*FragPipe"),
        ("transition_group_id,decoy,d_score\na,0,3\n", "no decoys.*--no-exclude-decoys"),
        ("PSMId,score\na,3\n", "with no decoys.*--decoy-results-psms.*--decoy-file"),
        ("scan,num,e-value,xcorr,protein\n1,1,3,1,p\n", "no decoys.*decoy_search"),
    ],
)
def test_a_known_layout_asks_for_what_is_missing(load, content, said):
    with pytest.raises(InputError, match=said):
        load(content)


def test_flags_win_over_a_layout(load):
    content = "scan,num,e-value,xcorr,protein,kind\n1,1,3,8,p,D\n1,2,4,9,DECOY_q,T\n"
    assert load(content) == [(3, 1)]
    assert load(content, score="xcorr") == [(9, -1)]
    assert load(content, label="kind") == [(3, -1)]
    assert load(content, decoy_prefix="p") == [(3, -1)]
    assert load(content, compete="num") == [(3, 1), (4, -1)]


@pytest.mark.slow
def test_inspect_names_the_layout(tmp_path):
    (tmp_path / "t").write_text("PSMId\tscore\na\t-3\nb\t-1\n")
    (tmp_path / "d").write_text("PSMId\tscore\nc\t-2\n")
    words = ["inspect", tmp_path / "t", "--decoy-file", tmp_path / "d"]
    (facts,) = cli_json(*words)["nodes"]
    assert [facts[key] for key in ("positive", "negative", "smallest", "largest")] == [2, 1, -3, -1]
    assert "Percolator output" in cli(*words).stdout


@pytest.mark.slow
def test_each_file_has_its_own_decoys(tmp_path):
    for name, scores in {"a": "5\n6", "b": "7\n8", "a.decoy": "1", "b.decoy": "9"}.items():
        (tmp_path / name).write_text(f"s\n{scores}\n")
    words = ["run", "a", "b", "--score", "s", "--alpha", 0.5, "--decoy-file", "a.decoy"]
    assert "once for each file" in cli(*words, code=2, cwd=tmp_path).stderr
    assert "listed twice" in cli(*words, "--decoy-file", "a.decoy", code=2, cwd=tmp_path).stderr
    words += ["--decoy-file", "b.decoy"]
    assert cli_json(*words, cwd=tmp_path)["discoveries"] == 4
    cli(*words, "--output", "b.decoy", code=2, cwd=tmp_path)
    assert (tmp_path / "b.decoy").read_text() == "s\n9\n"
