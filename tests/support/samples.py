"""A small study of each kind of data, for the contract that every kind passes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.special import ndtr

import starfdr

SITES = ("east", "north", "south")
ROWS = 300
IS_SIGNAL = np.arange(ROWS) % 3 == 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """One kind's data, and what the manual says of that kind.

    Every id is a word that begins with "signal" or "null", whichever its hypothesis is.
    """

    draw: Callable[[np.random.Generator, str], pl.DataFrame]  # It returns the named site's table.
    reading: dict  # Keys of a config, which are also keywords and flags.
    number: str  # A column of numbers that the method needs.
    method: str  # The default.
    options: dict  # Some other options of that method.
    question: str  # What a site must allow for it.
    could_give: str  # Part of the warning on what that question can give away.
    shares_hypotheses: bool = False  # The sites test the same ones, and the analyst learns which.

    @cached_property
    def tables(self):
        """Each site's table, by the site's name."""
        return {name: self.draw(np.random.default_rng(at), name) for at, name in enumerate(SITES)}

    @property
    def flags(self):
        """`reading`, as words of a command."""
        return [
            word
            for key, values in self.reading.items()
            for value in (values if isinstance(values, list) else [values])
            for word in ("--" + key.replace("_", "-"), value)
        ]

    def write(self, folder):
        """Write each site's table as NAME.csv, and return the paths."""
        for name, table in self.tables.items():
            table.write_csv(folder / f"{name}.csv")
        return [folder / f"{name}.csv" for name in SITES]

    def run(self, tables=None, **options):
        """Return the result for tables in this process, which other ways must agree with."""
        return starfdr.run(tables or self.tables, transport="memory", **self.reading, **options)

    def changed(self, name):
        """Return a table for the named site that has the same ids and gives another answer."""
        return self.draw(np.random.default_rng(len(SITES) + 1), name)


def _ids(suffix="", count=ROWS):
    return [f"{'signal' if IS_SIGNAL[at] else 'null'}{at}{suffix}" for at in range(count)]


def _signed(rng, site):
    return pl.DataFrame({"id": _ids(site), "W": rng.normal(3.5 * IS_SIGNAL)})


def _scores(rng, site):
    decoys = {name: rng.normal(size=ROWS) for name in ("d1", "d2")}
    return pl.DataFrame({"id": _ids(site), "t": rng.normal(4 * IS_SIGNAL), **decoys})


def _p_values(rng, site):
    return pl.DataFrame({"id": _ids(site), "p": ndtr(-rng.normal(3.5 * IS_SIGNAL))})


def _effects(rng, site):
    effects = IS_SIGNAL * np.resize([0.5, -0.5], ROWS)
    return pl.DataFrame({"id": _ids(), "beta": rng.normal(effects, 0.2), "se": 0.2})


def _subjects(rng, site):
    features = rng.normal(size=(150, 36))
    outcome = features @ IS_SIGNAL[:36] + rng.normal(size=150)
    return pl.from_numpy(features, _ids(count=36)).with_columns(y=outcome)


def _patients(rng, site):
    is_ill = rng.random(380) < 0.4
    features = rng.normal(0.5 * np.outer(is_ill, IS_SIGNAL[:18] * np.resize([1, -1], 18)))
    return pl.from_numpy(features, _ids(count=18)).with_columns(
        age=rng.normal(50 + 5 * is_ill, 9), ill=is_ill.astype(int)
    )


# By the kinds' names in the registry.
SAMPLES = {
    "signed": Sample(
        draw=_signed,
        reading={"id": "id", "column": "W"},
        number="W",
        method="exact-bc",
        options={"alternative": "two-sided", "q_values": True},
        question="probe",
        could_give="all values exactly",
    ),
    "competition": Sample(
        draw=_scores,
        reading={"id": "id", "target": "t", "decoy": ["d1", "d2"]},
        number="d2",
        method="exact-bc",
        options={"alpha": 0.05, "q_values": True},
        question="probe",
        could_give="all values exactly",
    ),
    "p-values": Sample(
        draw=_p_values,
        reading={"id": "id", "p_value": "p"},
        number="p",
        method="exact-bh",
        options={"adjust": "storey", "q_values": True},
        question="probe",
        could_give="all values exactly",
    ),
    "effects": Sample(
        draw=_effects,
        reading={"effect": "beta", "se": "se"},
        number="se",
        method="meta-analysis",
        options={"model": "random", "alternative": "greater"},
        question="effects",
        could_give="every row's id",
        shares_hypotheses=True,
    ),
    "table": Sample(
        draw=_subjects,
        reading={"outcome": "y"},
        number="y",
        method="joint-knockoffs",
        options={"seed": 4, "draws": 5, "equal_noise": True, "alpha": 0.3},
        question="cross-products",
        could_give="can single a subject out",
        shares_hypotheses=True,
    ),
    "associations": Sample(
        draw=_patients,
        reading={"outcome": "ill", "adjust_for": "age"},
        number="ill",
        method="association",
        options={"jointly": True, "adjust": "by", "alternative": "less"},
        question="association",
        could_give="its two-by-two table",
        shares_hypotheses=True,
    ),
}


def discoveries(result):
    """Return the ids that a result names as discoveries."""
    return {row[1] for row in result.rows()}


def discoveries_at(result, name):
    """Return the ids of one site's discoveries, for a result of tables in this process."""
    return set(next(node for node in result.nodes if node.name == name).ids)
