"""Which matches compete for one spectrum, who wins, and signs that they never met."""

import math

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.signed import MOST_KNOCKOFFS
from starfdr_common.kinds.signed.stats.symmetry import MANY_OF_ONE_SIGN

# A match's id as search engines build it, with the run's name first and then the scan.
_ID_PATTERNS = (
    r"^(.+)_SII_\d+_\d+_(\d+)_\d+_\d+$",  # MS-GF+
    r"^(.+)\.(\d+)\.\d+\.\d+(?:_\d+)?$",  # MSFragger
    r"^(.+)_(\d+)_\d+_-?\d+$",  # Comet, Crux, X!Tandem
)
_KIND = "(?i)^(target|decoy)_"


def winners(scores: Floats, decoys: Bools, spectra: pl.DataFrame | None) -> tuple[Ints, Floats]:
    """Return the index of each spectrum's best row, ascending, and its sign.

    Higher scores are better. A tie between a target and a decoy has no sign, and nor has a spectrum
    without a score.
    """
    signs = np.where(np.isnan(scores), 0.0, np.where(decoys, -1.0, 1.0))
    if spectra is None:
        return np.arange(len(scores)), signs
    frame = pl.DataFrame(
        {"key": spectra.to_struct(), "score": np.nan_to_num(scores, nan=-np.inf), "sign": signs}
    ).with_row_index("place")
    best = frame.filter(pl.col("score") == pl.col("score").max().over("key"))
    sign = (pl.col("sign").min() + pl.col("sign").max()) / 2
    won = best.group_by("key").agg(pl.col("place").min(), sign).sort("place")
    return won["place"].to_numpy().astype(np.int64), won["sign"].to_numpy()


def _decoys_that_meet(keys: pl.DataFrame, decoys: Bools) -> int:
    return keys.filter(decoys).join(keys.filter(~decoys), on=keys.columns, how="semi").height


def contested(keys: pl.DataFrame, decoys: Bools) -> bool:
    """Test whether some target and some decoy share their keys."""
    return _decoys_that_meet(keys, decoys) > 0


def runs_in(ids: pl.Series, scans: pl.Series, decoys: Bools) -> pl.Series | None:
    """Return each row's run, where the ids name several.

    Merged runs repeat their scan numbers. A name that only targets or only decoys bear is a
    search's, so such rows are left together.
    """
    for pattern in _ID_PATTERNS:
        held = ids.str.extract(pattern, 2).str.to_integer(strict=False)
        if (held == scans.str.to_integer(strict=False)).fill_null(False).all():
            runs = ids.str.extract(pattern, 1).str.replace(_KIND, "")
            frame = pl.DataFrame({"run": runs, "decoy": decoys})
            has_both = pl.col("decoy").n_unique().over("run") == 2
            runs = frame.select(pl.when(has_both).then("run").otherwise(pl.lit(""))).to_series()
            return runs if runs.n_unique() > 1 else None
    return None


def parts_rivals(spectra: pl.DataFrame, masses: pl.Series, ranks: pl.Series, decoys: Bools) -> bool:
    """Test whether the masses differ between the matches of one spectrum, as a peptide's would.

    Then lower ranks lose their first rank, or separate searches no longer pair up.
    """
    is_first = (ranks.cast(pl.Float64, strict=False) == 1).fill_null(False).to_numpy()
    frame = pl.DataFrame(
        {"key": spectra.to_struct(), "mass": masses, "first": is_first, "decoy": decoys}
    )

    def measured(*keys: str) -> tuple[int, float]:
        orphans = frame.select((~pl.col("first").any().over(keys)).sum()).item()
        paired = frame.filter("first").select((pl.col("decoy").mean().over(keys) == 0.5).mean())
        return orphans, paired.item() or 0.0

    (orphans, paired), (now_orphans, now_paired) = measured("key"), measured("key", "mass")
    return now_orphans > orphans or paired > 0.9 >= now_paired


def decoys_for_each_target(indices: pl.Series) -> int:
    """Return the number of decoys for each target, from their indices.

    Too many would raise the level, so a rarer index does not count.
    """
    counts = indices.unique_counts().to_numpy()
    if not len(counts):
        return 1
    enough = max(0.95 * counts.max() - 4 * math.sqrt(counts.max()), 0.5 * counts.max())
    return min(int((counts >= enough).sum()), MOST_KNOCKOFFS)


def many_have_rivals(spectra: pl.DataFrame, scores: Floats) -> bool:
    """Test whether many groups hold different scores.

    After one search, some would mix targets and decoys.
    """
    frame = pl.DataFrame({"key": spectra.to_struct(), "score": scores})
    with_rivals = (frame.group_by("key").agg(pl.col("score").n_unique())["score"] > 1).sum()
    return with_rivals >= MANY_OF_ONE_SIGN


def lacks_decoys(values: Floats) -> bool:
    """Test for too few decoys where they never compete, and each false target needs one.

    Libraries often lack a few. Targets that beat every decoy need none, up to a tenth of all.
    """
    targets, decoys = np.count_nonzero(values > 0), np.count_nonzero(values < 0)
    clear = np.count_nonzero(values > -values.min(initial=0))
    return bool(targets - min(clear, targets // 10) > decoys + 1)


def come_from_separate_searches(ids: pl.Series, scores: Floats, decoys: Bools) -> bool:
    """Test whether rows that should be winners hold a target and a decoy for each spectrum.

    Either their ids show it, or true targets have pushed out no decoys. Higher scores are better.
    """
    count, targets = int(decoys.sum()), int((~decoys).sum())
    if 10 * _decoys_that_meet(ids.str.replace(_KIND, "").to_frame("id"), decoys) > count:
        return True
    lead = np.where(decoys, -1, 1)[np.argsort(-scores, kind="stable")].cumsum().max(initial=0)
    return bool(abs(targets - count) <= targets // 100 and lead > 4 * math.sqrt(len(scores)))
