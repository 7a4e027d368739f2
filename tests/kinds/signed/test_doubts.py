"""Columns that are no symmetric statistic: refused where the file shows it, else doubted."""

from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest

from starfdr import InputError
from starfdr.display import prose
from starfdr_common.kinds.signed.stats.symmetry import lopsided
from starfdr_common.stats.ranked import Ranked
from support import fails, network, run, run_anyway, serve_all
from support.processes import cli


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("s,Label\n3,1\n2,-1\n-1,1\n", {"column": "s"}, "--score s --label Label"),
        ("W,is_decoy\n3,false\n2,true\n", {}, "--score W --label is_decoy"),
        ("s,kind\n3,target\n2,decoy\n", {}, "--score s --label kind"),
        ("s,protein\n3,P1\n2,rev_P2\n", {}, "--label protein --decoy-prefix rev_"),
        ("E-value,decoy\n3,0\n2,1\n", {"column": "e-value"}, "--lower-is-better --label decoy"),
        ("PSMId,score\na,3\nb,-1\n", {"column": "score"}, "Percolator output.*--score score"),
        ("s,d\n3.5,0\n2.5,1\n", {"target": "s", "decoy": "d"}, "flags.*--score s --label d"),
        ("kappa,tau,W\n0,1,1\n3,2,0\n", {}, "--knockoffs M.*reaches 3"),
        ("kappa,tau\n0,1\n1,2\n", {"column": "tau"}, "--knockoffs M"),
        ("gene,padj\na,0.01\nb,0.7\n", {}, "p-values"),
        ("P.Value\n0.01\n-9\n0.7\n", {}, "p-values"),
        ("-log10(p)\n7.5\n0.2\n", {}, "p-values"),
    ],
)
def test_what_the_file_speaks_against_is_refused_unless_overruled(write, content, options, said):
    with pytest.raises(InputError, match=f"{said}.*--assume-symmetric"):
        run(write(content), **options)
    result = run(write(content), **options, assume_symmetric=True)
    assert result.doubts == ["symmetry-assumed"] and result.in_doubt


@pytest.mark.parametrize(
    "content",
    [
        "W,Label\n3,1\n-2,-1\n0,1\n",
        "W,label\n3,liver\n-2,lung\n",
        "W,item\n3,rev_2020\n-2,cost\n",
        "W,decoy_id\n3,decoy_a\n-2,decoy_b\n",
        "kappa,tau,W\n0,1,1\n1,2,-2\n",
        "kappa,tau,W\n0.4,0.3,1\n0.7,0.6,-2\n",
        "p\n0.4\n-0.3\n-1.5\n",
        "signed log10 p\n7.5\n-0.2\n",
    ],
)
def test_what_only_looks_alike_is_taken(write, content):
    assert run(write(content)).warnings == []


def search(target, decoy, name):
    """Raw scores of both signs, which look symmetric. Targets and decoys stand in turn."""
    scores = np.random.default_rng(2).normal(size=4000) + 3 * (np.arange(4000) % 8 == 0)
    return pl.DataFrame({"s": scores, name: [target, decoy] * 2000})


@pytest.mark.parametrize(
    ("name", "target", "decoy", "settle"),
    [
        ("Label", 1, 0, "--decoy-value 0"),
        ("Label", True, False, "--decoy-value false"),
        ("decoy", 1, -1, "--decoy-value -1"),
        ("is_decoy_hit", 0, 1, "--decoy-value 1"),
        ("type", "T", "D", ""),
        ("type", "target", "decoy", ""),
        ("class", 1, -1, ""),
        ("accession", "sp|A", "REV_sp|A", "--decoy-prefix REV_"),
        ("name", "A", "DECOY-A", "--decoy-prefix DECOY-"),
    ],
)
def test_labels_of_any_spelling_are_noticed(name, target, decoy, settle):
    advice = f"--score s --label {name} {settle}".strip()
    with pytest.raises(InputError, match=f"Give {advice},"):
        run(search(target, decoy, name), column="s")


@pytest.mark.parametrize("name", ["target", "reverse", "label", "true_label", "direction"])
@pytest.mark.parametrize("marks", ["chance", "the signals"])
def test_a_flag_that_does_not_act_like_decoys_is_no_label(name, marks):
    rng = np.random.default_rng(3)
    signals = rng.random(600) < 0.3
    flags = signals if marks == "the signals" else rng.random(600) < 0.5
    flags = flags if name in ("target", "reverse", "label") else 2 * flags - 1
    assert run(pl.DataFrame({"W": rng.normal(size=600) + 4 * signals, name: flags})).warnings == []


def test_scores_that_are_signed_already_are_never_silently_taken_as_raw():
    values = network(1)["n1"]
    labels = np.where(values > 0, "target", "decoy")
    frame = pl.DataFrame({"PSMId": [f"m{n}" for n in range(300)], "score": values, "Label": labels})
    beside = frame.with_columns(W="score", score=pl.col("score").abs()).drop("Label")
    for result in (run(frame), run(frame, column="score"), run(beside)):
        assert (result.discoveries, result.warnings) == (run([values]).discoveries, [])
    assert run_anyway(frame, score="score").doubts == ["few-targets"]


def test_small_or_sparse_nodes_may_be_mostly_signals():
    nonzero = np.r_[np.arange(1.0, 56), -0.5, -1.5]
    assert run([np.r_[nonzero[:-1], np.zeros(140)]]).doubts == []
    assert run([nonzero]).doubts == []
    assert run_anyway([nonzero[:-1]]).doubts == ["few-negatives"]
    assert run_anyway([np.r_[RAW, -1, np.zeros(900)]]).doubts == ["few-negatives"]


def test_p_values_taken_the_wrong_way_round_stop_the_run(write):
    path = write("p,p_k1,label\n0.1,0.5,1\n0.6,0.2,-1\n")
    for options in ({"target": "p", "decoy": "p_k1"}, {"score": "p", "label": "label"}):
        assert run_anyway(path, **options).doubts == ["score-direction"]
        assert run(path, **options, lower_is_better=True).warnings == []


def test_more_knockoffs_than_the_file_shows_are_refused(write):
    path = write("kappa,tau\n" + "0,3\n1,2\n2,1\n" * 20)
    with pytest.raises(InputError, match="Give --knockoffs 2"):
        run(path, knockoffs=5)
    with pytest.raises(InputError, match=r"row 3.*Check their number"):
        run(path, knockoffs=1)


RAW = np.random.default_rng(0).gamma(2, size=400)


@pytest.mark.parametrize(
    ("data", "options", "doubt"),
    [
        ([RAW], {}, "no-negatives"),
        ([-RAW], {}, "no-positives"),
        ([np.r_[RAW, -0.01, -0.5, -3]], {}, "few-negatives"),
        ([np.r_[-RAW, 0.01, 0.5, 3]], {}, "few-positives"),
        ([[1, -2], [1, -2]], {}, "identical-nodes"),
        (pl.DataFrame({"id": ["a", "b", "a"], "W": [1, -2, 3]}), {}, "repeated-ids"),
        (
            pl.DataFrame({"s": RAW, "decoy": np.arange(400) < 4}),
            {"score": "s", "label": "decoy"},
            "few-decoys",
        ),
        (
            pl.DataFrame({"group": [1, 1, 2], "kappa": [0, 0, 2], "tau": [3, 3, 1]}),
            {"knockoffs": 2},
            "repeated-groups",
        ),
    ],
)
def test_a_doubt_stops_the_run_and_past_it_no_guarantee_is_stated(data, options, doubt):
    result = run_anyway(data, **options)
    assert result.doubts == [doubt] and len(result.warnings) == 1
    assert "nominal FDR" in prose.headline(result)
    assert "No guarantee" in prose.guarantee(result)
    assert "controlled" not in prose.methods_paragraph(result)


@pytest.mark.parametrize("size", [20, 60, 200, 5000])
@pytest.mark.parametrize("knockoffs", [1, 5])
def test_sound_data_raises_no_doubt(size, knockoffs):
    rng = np.random.default_rng(1)
    for _ in range(300):
        scores = rng.normal(size=(1 + knockoffs, size))
        scores[0, : size // 3] += 2.5
        values = scores.max(axis=0).clip(1e-3) * np.where(scores.argmax(axis=0), -1, 1)
        assert lopsided(Ranked(values), knockoffs) == 0


@pytest.mark.slow
def test_the_terminal_states_no_guarantee_in_doubt(write):
    sound = cli("run", write("W\n-1\n" + "".join(f"{n}\n" for n in range(2, 14)))).stdout
    doubted = cli(
        "run",
        write("W\n-1\n" + "".join(f"{n}\n" for n in range(2, 99))),
        "--accept",
        "few-negatives",
    ).stdout
    assert "at most 10%" in " ".join(sound.split())
    assert "at most 10%" not in " ".join(doubted.split()) and "No guarantee" in doubted


def test_a_running_node_tells_its_doubt_but_not_its_id(caplog):
    frame = pl.DataFrame({"id": ["BRCA1", "b", "BRCA1"], "W": [1, -2, 3]})
    with serve_all(frame, name="a") as node:
        result = run_anyway(node=node.address)
    assert result.doubts == ["repeated-ids"] and "BRCA1" not in result.warnings[0]
    assert "BRCA1" in caplog.text


def test_paired_differences_say_what_they_assume():
    result = run(pl.DataFrame({"a": [3, 1, 7], "b": [1, 2, 3]}), paired=("a", "b"))
    assert "same subjects" in result.warnings[0] and not result.in_doubt
    assert prose.guarantee(result).startswith("Only if the null differences have independent")
    assert "paired difference's sign is a fair coin" in prose.methods_paragraph(result)


@pytest.mark.parametrize(
    ("ids", "suggested"),
    [([f"g{n}" for n in range(300)], True), (range(300), False), (range(1, 301), False)],
)
def test_shared_ids_suggest_setting_three(ids, suggested):
    frames = [pl.DataFrame({"id": ids, "W": values}) for values in network(2).values()]
    result = run([frames[0], frames[1].reverse()])
    assert ["Setting III" in warning for warning in result.warnings] == [True] * suggested
    assert not result.in_doubt


@pytest.mark.parametrize("method", ["exact-bc", "quantized-bc", "sampled-bc", "adaptive-bc"])
def test_strong_values_of_both_signs_are_named_as_the_cause(method):
    values = np.arange(10.0, 70) * (-1) ** np.arange(60)
    assert "both signs" in run([values], method=method, alternative="two-sided").explanation
    assert "both signs" not in run([[1, 2, 3]], method=method).explanation


def test_a_site_with_only_zeros_is_a_note():
    result = run([[0, 0], [3, -1, 2]])
    assert result.doubts == ["only-zeros"] and result.guarantee == "finite-sample"


EFFECTS = ["logFC", "log2FoldChange", "avg_log2FC", "Fold change", "t", "T_STAT", "t.value", "lfc"]


@pytest.mark.parametrize("name", [*EFFECTS, "W", "statistic", "t cells", "fcgr3a", "tau"])
def test_fold_changes_and_t_statistics_say_what_they_assume(name):
    table = pl.DataFrame({name: [3.0, -1.0, 2.0]})
    with fails("which-column", "--column") if name in EFFECTS else nullcontext():
        run(table)
    result = run(table, column=name)
    assert result.doubts == ["effects"] * (name in EFFECTS) and not result.in_doubt
