"""Which matches meet, how many decoys each target has, and files where none ever met."""

import numpy as np
import polars as pl
import pytest

from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import run, run_anyway

SCANS, TRUE = 200, 80


def dataset_of(data, **options):
    (dataset,) = read(data, ReadOptions(**options))
    return dataset


def search(seed, size=SCANS, true=TRUE):
    """Each spectrum's score for its best target, and for its best decoy."""
    targets, decoys = np.random.default_rng(seed).normal(size=(2, size))
    targets[:true] += 8
    return targets, decoys


def pin(rows, *further):
    names = ["SpecId", "Label", "ScanNr", "s", *further]
    return pl.DataFrame(rows, schema=names, orient="row").with_columns(Proteins=pl.lit("p"))


def fraction(name, seed, spec_id):
    for label, scores in zip((1, -1), search(seed), strict=True):
        kind = "target" if label == 1 else "decoy"
        for scan, score in enumerate(scores, 1):
            yield spec_id.format(run=name, scan=scan, kind=kind, seed=seed), label, scan, score


@pytest.mark.parametrize(
    "spec_id",
    [
        "{run}_{scan}_2_1",
        "/data/{run}_01.{scan}.{scan}.2_1",
        "{kind}_{seed}_{scan}_2_1",
        "{kind}_{seed}_{scan}_2_-1",
        "{run}_SII_{scan}_1_{scan}_2_1",
    ],
)
def test_merged_fractions_give_what_their_own_files_give(spec_id):
    parts = [pin(list(fraction(name, seed, spec_id))) for seed, name in enumerate("ab")]
    merged, apart = run(pl.concat(parts), score="s"), run(parts, score="s")
    assert merged.nodes[0].size == 2 * SCANS
    assert (merged.discoveries, merged.doubts) == (apart.discoveries, [])


def test_searches_that_name_their_files_apart_still_meet():
    dataset = dataset_of(pin(list(fraction("a", 0, "{run}.{kind}.sqt_{scan}_2_1"))), score="s")
    assert len(dataset.values) == SCANS


def test_a_spectrums_mass_tells_fractions_apart_whatever_the_ranks():
    rows = [
        (f"row{mass}{rank}", label, 7, score, mass, rank)
        for mass, first in ((900.5, 1), (1200.5, 1), (1500.5, -1))
        for rank, label, score in ((1, first, 3.0), (2, -first, 1.0))
    ]
    assert dataset_of(pin(rows, "ExpMass", "rank"), score="s").values.tolist() == [3, 3, -3]


def test_a_peptides_mass_does_not_keep_separate_searches_apart():
    rows = [(*row, 900 + at / 7, 1) for at, row in enumerate(fraction("a", 0, "{kind}{scan}"))]
    assert len(dataset_of(pin(rows, "ExpMass", "rank"), score="s").values) == SCANS


def test_sages_posterior_error_is_better_when_lower_in_its_pin_too():
    rows = [("1", 1, 1, 0.0, -9.0), ("2", -1, 1, 0.0, -0.1)]
    dataset = dataset_of(pin(rows, "posterior_error"), score="posterior_error")
    assert dataset.origin.better == "lower" and dataset.values[0] > 0


def tide(seed, sizes, true=TRUE):
    """A concatenated search, with `sizes` spectra for each decoy."""
    rng = np.random.default_rng(seed)
    parts = [(-1, rng.normal(size=SCANS) + 8 * (np.arange(SCANS) < true))]
    parts += [(index, rng.normal(size=size)) for index, size in enumerate(sizes)]
    rows = [
        (scan, 2, score, "decoy" if index >= 0 else "target", index)
        for index, scores in parts
        for scan, score in enumerate(scores)
    ]
    names = ["scan", "charge", "xcorr score", "target/decoy", "decoy index"]
    return pl.DataFrame(rows, schema=names, orient="row")


@pytest.mark.parametrize(
    ("sizes", "expected"), [([200], 1), ([200] * 3, 3), ([200, 198, 200], 3), ([200, 90, 90], 1)]
)
def test_tides_decoys_count_only_where_every_target_has_them(sizes, expected):
    assert dataset_of(tide(0, sizes)).origin.knockoffs == expected


def test_several_decoys_keep_the_fdr():
    shares = []
    for seed in range(60):
        found = run(tide(seed, [SCANS] * 3), alpha=0.2).nodes[0].ids
        shares.append(np.mean([int(name.split(":")[0]) >= TRUE for name in found]))
    assert 0.15 < np.mean(shares) < 0.2 + 2 * np.std(shares) / 60**0.5


def assays(targets, true, decoys, name="transition_group_id"):
    """Two peak groups for each assay."""
    scores = np.random.default_rng(0).normal(size=targets + decoys)
    scores[:true] += 8
    places = np.arange(len(scores))
    best = pl.DataFrame({name: places, "decoy": 1 * (places >= targets), "d_score": scores})
    return pl.concat([best, best.with_columns(pl.col("d_score") - 1)])


@pytest.mark.parametrize(
    ("targets", "true", "decoys", "doubts"),
    [
        (3000, 1000, 3000, []),
        (3000, 2950, 3000, []),
        (3000, 1000, 2950, []),
        (3000, 1000, 6000, []),
        (3000, 0, 2900, ["few-decoys"]),
        (3000, 1000, 1500, ["few-decoys"]),
    ],
)
def test_decoys_that_do_not_compete_must_be_as_many_as_the_targets(targets, true, decoys, doubts):
    assert run_anyway(assays(targets, true, decoys)).doubts == doubts
    flags = {"score": "d_score", "label": "decoy", "compete": "assay"}
    result = run_anyway(assays(targets, true, decoys, "assay"), **flags)
    assert result.doubts == doubts
    assert (f"{decoys:,} decoys for {targets:,} targets" in str(result.warnings)) == bool(doubts)


@pytest.mark.parametrize("spec_id", ["a_{scan}_2_1", "{kind}_0_{scan}_2_1", "a.{kind}.sqt_{scan}"])
@pytest.mark.parametrize("competed", [False, True])
def test_percolators_separate_searches_must_have_competed(spec_id, competed):
    targets, decoys = search(0, 1000, 400)
    files = []
    for kind, own, other in (("target", targets, decoys), ("decoy", decoys, targets)):
        ids = [spec_id.format(scan=scan, kind=kind) for scan in range(len(own))]
        files.append(
            pl.DataFrame({"PSMId": ids, "score": own}).filter((own > other) | ~np.array(competed))
        )
    result = run_anyway(files[0], decoy_file=files[1])
    assert result.doubts == ([] if competed else ["no-competition"])
    assert competed or "-Y" in result.warnings[0]


@pytest.mark.parametrize("last", ["rt", "rt\tnote"])
@pytest.mark.parametrize("proteins", [["P1", "P1\tP2\t7"], ["P1\tP2", "P3\tP4"]])
def test_columns_may_follow_the_proteins(write, last, proteins):
    rest = "\tx" * last.count("\t")
    lines = [f"PSMId\tLabel\tscore\tproteinIds\t{last}"]
    lines += [f"a\t1\t3\t{proteins[0]}\t1.5{rest}", f"b\t-1\t2\t{proteins[1]}\t2.5{rest}"]
    dataset = dataset_of(write("\n".join(lines) + "\n"), keep=["proteinIds", "rt"])
    assert dataset.values.tolist() == [3, -2] and dataset.warnings == ()
    joined = [own.replace("\t", ";") for own in proteins]
    assert dataset.kept.rows() == list(zip(joined, ["1.5", "2.5"], strict=True))
