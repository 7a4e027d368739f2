"""Write four clinics' made-up tables, with a row for each patient.

    python examples/four_clinics.py [FOLDER]

Each has 60 correlated protein levels, of which every third affects the blood pressure. So do age
and sex. The clinics differ in their means and in their noise, and one lacks a few values.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

PATIENTS = {"east": 210, "north": 190, "south": 200, "west": 260}
PROTEINS = np.arange(1, 61)
rng = np.random.default_rng(0)
effects = (PROTEINS % 3 == 0) * rng.choice([-2.0, 2.0], len(PROTEINS))
root = np.linalg.cholesky(0.4 ** np.abs(PROTEINS[:, np.newaxis] - PROTEINS))


def clinic(patients: int) -> pl.DataFrame:
    """Draw one clinic's table, with a row for each patient."""
    levels = rng.normal(size=(patients, len(PROTEINS))) @ root.T + rng.normal(size=len(PROTEINS))
    age, is_male = rng.integers(30, 80, patients), rng.random(patients) < 0.5
    noise = rng.normal(0, rng.uniform(7, 11), patients)
    return pl.DataFrame(
        {
            "patient": 1001 + np.arange(patients),
            "age": age,
            "sex": np.where(is_male, "male", "female"),
            **{
                f"protein{number}": column
                for number, column in zip(PROTEINS, levels.T, strict=True)
            },
            "pressure": 105 + 0.4 * age + 4 * is_male + levels @ effects + noise,
        }
    )


folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
tables = {name: clinic(patients) for name, patients in PATIENTS.items()}
tables["south"][[3, 40, 77], "protein9"] = None
for name, table in tables.items():
    table.write_csv(folder / f"{name}.csv", float_precision=3)
    print(f"Wrote {folder / name}.csv")
