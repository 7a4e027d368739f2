"""The files that the programs read."""

import gzip

import numpy as np
import openpyxl
import polars as pl

from support import network


def write(folder):
    rng = np.random.default_rng(0)
    genes = [f"g{at:03}" for at in range(200)]
    (folder / "genes.txt").write_text("\n".join(genes) + "\n")
    (folder / "more.txt").write_text("\n".join([*genes[3:], "extra"]) + "\n")

    # Three sites with the same ids, each in its own order. Flipped, they have negative signal.
    shift = np.where(np.arange(200) < 70, 3.0, 0.0)
    for name in "abc":
        table = pl.DataFrame({"gene": genes, "W": (rng.normal(size=200) + shift).round(3)})
        table = table[rng.permutation(200)]
        table.write_csv(folder / f"{name}.csv")
        table.with_columns(-pl.col("W")).write_csv(folder / f"flipped-{name}.csv")
    for name, values in network(nodes=3, n=300).items():
        np.save(folder / f"{name}.npy", values)
    np.save(folder / "noise.npy", -rng.normal(size=100))

    signal, noise = (rng.normal(size=200) + shift).round(3), rng.normal(size=200).round(3)
    target, decoy = abs(signal) + 0.5, abs(noise) + 0.5
    wide = pl.DataFrame(
        {"gene": genes, "site": ["x", "y"] * 100, "after": signal, "before": noise}
        | {"t": target, "d": decoy, "pt": 10**-target, "pd": 10**-decoy}
    )
    wide.write_csv(folder / "wide.csv")

    narrow = pl.DataFrame({"id": genes, "W": signal})
    text = narrow.write_csv()
    narrow.write_parquet(folder / "table.parquet")
    narrow.write_csv(folder / "bare.tsv", separator="\t", include_header=False)
    (folder / "packed.gz").write_bytes(gzip.compress(text.encode()))
    (folder / "gaps.csv").write_text(text + "empty,\nabsent,NA\n")
    (folder / "words.csv").write_text(text + "bad,high\n")
    european = text.replace(",", ";").replace(".", ",").replace("g", "ř")
    (folder / "czech.txt").write_text("a title\nid;W;1\n" + european, encoding="cp1250")

    book = openpyxl.Workbook()
    for title, table in {"first": narrow.head(50), "second": narrow}.items():
        sheet = book.create_sheet(title)
        for row in [table.columns, *table.rows()]:
            sheet.append(row)
    book.save(folder / "book.xlsx")
