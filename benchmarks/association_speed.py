"""association: the whole command against an R script that pools the same files.

It needs Rscript with limma and data.table, which Debian has as r-bioc-limma and r-cran-data.table.
The scripts read with fread, which is R's fastest reader.
"""

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import COMMAND, Figure, faster, side_by_side

_SITES, _ALPHA = 5, 0.05
_START = """
files <- commandArgs(trailingOnly = TRUE)
read <- function(file) data.table::fread(file, data.table = FALSE)
stacked <- function(files) do.call(rbind, lapply(files, function(f) cbind(read(f), site = f)))
"""
_GLM = """
rows <- stacked(files)
features <- setdiff(names(rows), c("ill", "age", "sex", "site"))
found <- do.call(rbind, lapply(features, function(id) {
  fit <- glm(rows$ill ~ rows$site * (rows$age + rows$sex) + rows[[id]], family = binomial)
  data.frame(id, t(summary(fit)$coefficients["rows[[id]]", ]))
}))
write.csv(found[p.adjust(found[[5]], "BH") <= 0.05, ], "theirs.csv")
"""
_LIMMA = """
tables <- lapply(files, read)
values <- do.call(cbind, lapply(tables, function(table) as.matrix(table[-1])))
rownames(values) <- tables[[1]]$gene
design <- model.matrix(~ site + group, stacked(paste0(files, ".sheet")))
found <- limma::topTable(limma::eBayes(limma::lmFit(values, design)), ncol(design), Inf,
                         p.value = 0.05, confint = TRUE)
write.csv(cbind(id = rownames(found), found), "theirs.csv")
"""


def _race(
    times: float, work: str, folder: Path, script: str, files: list[str], flags: Sequence[str]
) -> Iterator[Figure]:
    if not shutil.which("Rscript"):
        raise SystemExit("This benchmark needs Rscript, with the packages limma and data.table.")
    (folder / "pooled.R").write_text(_START + script)
    output = ["--alpha", str(_ALPHA), "--output", "ours.csv"]
    commands = ["Rscript", "pooled.R", *files], [*COMMAND, "run", *files, *flags, *output]
    quietly = partial(subprocess.run, cwd=folder, capture_output=True, check=True)
    theirs, ours = side_by_side(*(partial(quietly, words) for words in commands), repeats=3)
    yield faster(times, work, ours, theirs)
    one, other = ({*pl.read_csv(folder / f"{whose}.csv")["id"]} for whose in ("ours", "theirs"))
    same = f"{len(one & other):,} of {len(one | other):,}"
    yield Figure("the discoveries that both have", same, "98%", len(one ^ other) <= len(one) / 50)


def logistic_speed(folder: Path) -> Iterator[Figure]:
    rng, rows, features = np.random.default_rng(0), 2000, 500
    files = [f"site{site}.csv" for site in range(_SITES)]
    for file in files:
        x = rng.normal(size=(rows, features))
        age, is_male = rng.normal(60, 10, rows).round(), rng.random(rows) < 0.5
        risks = 0.15 * x[:, :50].sum(axis=1) + (age - 60) / 20 + is_male / 2 - 0.5
        table = pl.from_numpy(x, [f"x{at}" for at in range(features)]).with_columns(
            age=age,
            sex=pl.Series(np.where(is_male, "M", "F")),
            ill=(rng.logistic(size=rows) < risks).astype(int),
        )
        table.write_csv(folder / file, float_precision=4)
    work = "5 files of 2,000 subjects and 500 features, against a loop of glm"
    yield from _race(2, work, folder, _GLM, files, ["--outcome", "ill", "--adjust-for", "age,sex"])


def limma_speed(folder: Path) -> Iterator[Figure]:
    rng, genes, samples = np.random.default_rng(0), 20_000, 100
    means, spreads = rng.normal(10, 2, (genes, 1)), rng.lognormal(-0.7, 0.4, (genes, 1))
    effects, is_treated = rng.normal(0, 0.3, genes) * (rng.random(genes) < 0.1), np.arange(100) % 2
    files = [f"lab{site}.tsv" for site in range(_SITES)]
    for site, file in enumerate(files):
        names = [f"s{site}_{at}" for at in range(samples)]
        values = rng.normal(means + np.outer(effects, is_treated), spreads)
        values[rng.random(values.shape) < 0.02] = np.nan
        matrix = pl.from_numpy(values, names).fill_nan(None)
        matrix.insert_column(0, pl.Series("gene", [f"G{at}" for at in range(genes)]))
        matrix.write_csv(folder / file, separator="\t", float_precision=4, null_value="NA")
        sheet = {"sample": names, "group": np.where(is_treated, "treated", "control")}
        pl.DataFrame(sheet).write_csv(folder / f"{file}.sheet", separator="\t")
    flags = ["--outcome=group", *(f"--sample-sheet={file}.sheet" for file in files)]
    work = "5 matrices of 20,000 by 100 with 2% missing, against limma"
    yield from _race(1.5, work, folder, _LIMMA, files, flags)
