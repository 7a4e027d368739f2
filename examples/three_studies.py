"""Write three made-up association studies of one trait, each as another tool would.

    python examples/three_studies.py [FOLDER]

They differ as real ones do: in their columns, variants, effect alleles and strand.
Six loci affect the trait, and each shows in the variants around it too.
"""

import gzip
import sys
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter
from scipy.special import ndtr

VARIANTS, LOCI = 60_000, 6
LINKAGE = 0.8  # The correlation of neighbouring variants.
rng = np.random.default_rng(2)


def variants() -> pl.DataFrame:
    """Draw the variants that the studies share, with the true signal of each."""
    lengths = np.linspace(250e6, 50e6, 22).astype(np.int64)
    chromosomes = np.sort(rng.choice(22, VARIANTS, p=lengths / lengths.sum()))
    pairs = pl.Series(rng.choice(["AG", "GA", "CT", "TC", "AC", "GT"], VARIANTS))
    table = pl.DataFrame(
        {
            "chromosome": chromosomes + 1,
            "position": rng.integers(1, lengths[chromosomes]),
            "id": [f"rs{number}" for number in rng.choice(10**7, VARIANTS, replace=False)],
            "ref": pairs.str.head(1),
            "alt": pairs.str.tail(1),
            "frequency": rng.uniform(0.05, 0.95, VARIANTS),
        }
    )
    loci = rng.choice(VARIANTS, LOCI)
    distances = np.abs(np.arange(VARIANTS)[:, np.newaxis] - loci)
    signal = LINKAGE**distances @ (rng.choice([-1, 1], LOCI) * rng.uniform(0.05, 0.085, LOCI))
    return table.sort("chromosome", "position").with_columns(signal=signal)


def study(table: pl.DataFrame, people: int) -> pl.DataFrame:
    """Draw one study's effects of the allele `alt`. It lacks a twentieth of the variants."""
    noise = lfilter([np.sqrt(1 - LINKAGE**2)], [1, -LINKAGE], rng.normal(size=VARIANTS))
    z = table["signal"].to_numpy() * np.sqrt(people) + noise
    se = 1 / (2 * table["frequency"] * (1 - table["frequency"]) * people).sqrt()
    whole = table.with_columns(beta=se * z, se=se, p=2 * ndtr(-np.abs(z)), n=people)
    return whole.filter(rng.random(VARIANTS) < 0.95)


def as_plink(rows: pl.DataFrame) -> pl.DataFrame:
    """Lay a study out as PLINK 2 does: for the rarer allele, with a row for each covariate."""
    is_alt = pl.col("frequency") < 0.5
    additive = rows.select(
        pl.col("chromosome").alias("#CHROM"),
        POS="position",
        ID="id",
        REF="ref",
        ALT="alt",
        A1=pl.when(is_alt).then("alt").otherwise("ref"),
        TEST=pl.lit("ADD"),
        OBS_CT="n",
        BETA=pl.when(is_alt).then("beta").otherwise(-pl.col("beta")),
        SE="se",
        P="p",
    )
    age = additive.with_columns(TEST=pl.lit("AGE"), BETA=0.011, SE=0.002, P=3.8e-8)
    return pl.concat([additive, age]).sort("#CHROM", "POS", "TEST")


def as_regenie(rows: pl.DataFrame) -> pl.DataFrame:
    """Lay a study out as REGENIE does."""
    return rows.select(
        CHROM="chromosome",
        GENPOS="position",
        ID="id",
        ALLELE0="ref",
        ALLELE1="alt",
        A1FREQ="frequency",
        N="n",
        TEST=pl.lit("ADD"),
        BETA="beta",
        SE="se",
        LOG10P=-pl.col("p").log10(),
    )


def as_catalog(rows: pl.DataFrame) -> pl.DataFrame:
    """Lay a study out in GWAS-SSF, with a tenth on the other strand and a few failed fits."""
    is_flipped, has_failed = (pl.Series(rng.random(len(rows)) < share) for share in (0.1, 0.0005))

    def stranded(allele: str) -> pl.Expr:
        other = pl.col(allele).replace(list("ACGT"), list("TGCA"))
        return pl.when(is_flipped).then(other).otherwise(allele)

    return rows.select(
        "chromosome",
        base_pair_location="position",
        effect_allele=stranded("ref"),
        other_allele=stranded("alt"),
        beta=-pl.col("beta"),
        standard_error=pl.when(~has_failed).then("se"),
        effect_allele_frequency=1 - pl.col("frequency"),
        p_value="p",
        rsid="id",
        n="n",
    )


def text(table: pl.DataFrame, separator: str) -> bytes:
    """Return the table as a text file's bytes, with five significant digits."""
    rounded = table.with_columns(pl.col(pl.Float64).round_sig_figs(5))
    return rounded.write_csv(separator=separator, null_value="NA").encode()


folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
genome = variants()
files = {
    "north.linear": text(as_plink(study(genome, 5000)), "\t"),
    "south.regenie": text(as_regenie(study(genome, 8000)), " "),
    "west.tsv.gz": gzip.compress(text(as_catalog(study(genome, 3000)), "\t")),
}
for name, data in files.items():
    (folder / name).write_bytes(data)
    print(f"Wrote {folder / name}")
