"""A user of the Python API who runs on data of their own."""

import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from observing import METHODS, PATIENT, attributes, kinds, level, lines, plain, refusal, whole

import starfdr

FILES = ["a.csv", "b.csv", "c.csv"]
ARRAYS = {name: np.load(f"{name}.npy") for name in ("n1", "n2", "n3")}
TUNING = [
    ("exact-bc", {"scale": "max", "alpha": "1/7"}),
    ("exact-bc", {"scale": "rank", "min_nodes": 2, "budget_bits": 100_000}),
    ("pooled-bc", {"scale": "rank", "alpha": 0.29}),
    ("adaptive-bc", {"samples": 8}),
    ("sampled-bc", {"samples": 9, "quantizer": "rank"}),
    ("quantized-bc", {"levels": 4, "quantizer": "rank"}),
    ("quantized-bc", {"levels": [4, 8, 32]}),
    ("global-quantized-bc", {"levels": {"b": 3}}),
    ("wilcoxon", {"wilcoxon": "asymptotic", "levels": "2,4,8"}),
    ("wilcoxon-simes", {"p_levels": 64, "censor": True, "wilcoxon": "asymptotic"}),
    ("sign-simes", {"p_levels": ["a=16", "100"]}),
    ("sign", {"levels": 4}),
    ("averaged-bc", {"levels": [3, 5, 7], "quantizer": "rank"}),
    ("averaged-bc", {"hypotheses": "more.txt"}),
    ("sign-bh", {"hypotheses": [f"g{at:03}" for at in range(90)], "alpha": 0.3}),
    ("sign-seqstep", {"cutoff": 0.25, "alpha": 0.03}),  # See `level`.
    ("sign-selective-seqstep", {"cutoff": 0.75, "alpha": 0.3}),
    ("sign-selective-seqstep", {"cutoff": 0.25}),
]
SCORES = [{"target": "t", "decoy": "d"}, {"target": "pt", "decoy": "pd", "lower_is_better": True}]
READING = [
    ("wide.csv", {"column": ["after", "before"], "id": ["site", "gene"]}),
    ("wide.csv", {"column": "after", "split_by": "site"}),
    ("wide.csv", {"paired": ("after", "before")}),
    *(("wide.csv", scores | {"method": "pooled-bc"}) for scores in SCORES),
    ("czech.txt", {"encoding": "cp1250", "delimiter": ";", "decimal": ",", "skip": 2}),
    ("bare.tsv", {"header": False, "column": "2", "id": "1", "delimiter": "tab"}),
    ("gaps.csv", {"missing": "zero", "header": True}),
    ("book.xlsx", {"sheet": "second"}),
    ("table.parquet", {}),
    ("packed.gz", {}),
]
BAD_OPTIONS = [
    *({"alpha": alpha} for alpha in (0, 1, "much")),
    *({name: "none such"} for name in ("method", "alternative", "scale", "quantizer", "wilcoxon")),
    *({name: 0} for name in ("levels", "p_levels", "samples", "cutoff", "timeout", "min_nodes")),
    *({"unknown": 1}, {"transport": "post"}, {"column": "absent"}, {"output": "a.csv"}),
    *({"levels": [1, 2]}, {"target": "W"}, {"encoding": "none such"}),
    {"method": "quantized-bc", "budget_bits": 10},
]


def run(sources, **options):
    return starfdr.run(sources, **PATIENT | {"transport": "memory"} | options)


def names():
    def describe(thing):
        if not inspect.isclass(thing):
            return callable(thing)
        if issubclass(thing, Exception):
            return {"caught by": kinds(thing), "exit_code": getattr(thing, "exit_code", None)}
        return {name: True for name in attributes(thing) if callable(getattr(thing, name))}

    return {name: describe(getattr(starfdr, name)) for name in starfdr.__all__}


def methods():
    flipped = [f"flipped-{name}" for name in FILES]
    sides = {"greater": FILES, "less": flipped, "two-sided": FILES}
    found = {
        f"{method} {side}": run(
            files, method=method, alternative=side, id="gene", alpha=level(method, side)
        )
        for method in METHODS
        for side, files in sides.items()
    }
    found |= {f"{method} on noise": run(["noise.npy"], method=method) for method in METHODS}
    return {case: whole(result) for case, result in found.items()}


def sources():
    values = ARRAYS["n1"]
    labels = [f"h{at}" for at in range(len(values))]
    given = {
        "arrays by name": ARRAYS,
        "lists": [own.tolist() for own in ARRAYS.values()],
        "paths": [Path("n1.npy"), Path("a.csv")],
        "pandas": [pd.Series(values), pd.DataFrame({"W": values * 2}, index=labels)],
        "polars": [pl.Series(values), pl.DataFrame({"id": labels, "W": values * 2})],
    }
    return {case: whole(run(data)) for case, data in given.items()}


def outputs():
    rounds = []
    files = {"output": "found.csv", "report": Path("run.html")}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", starfdr.StarfdrWarning)
        result = run(ARRAYS, transport="grpc", samples=4, on_round=rounds.append, **files)
    result.write_report("again.html")
    pages = [Path("run.html").read_text(), Path("again.html").read_text(), result._repr_html_()]
    return {
        "result": whole(result),
        "repr": repr(result),
        "output": lines("found.csv"),
        "pages give the answer": [result.answer in page for page in pages],
        "rounds": plain(rounds),
        "warnings": [str(w.message) for w in raised if w.category is starfdr.StarfdrWarning],
        "types": [
            isinstance(result, starfdr.Result),
            isinstance(result.nodes[0], starfdr.NodeResult),
            isinstance(rounds[0], starfdr.Round),
        ],
        "frozen": [refusal(setattr, own, "discoveries", 0) for own in (result, result.nodes[0])],
    }


def refusals():
    bad = [None, [], ["absent.csv"], ["words.csv"], ["wide.csv"], [[1.0, np.inf]], [["x"]]]
    return {
        **{str(options): refusal(run, FILES, **options) for options in BAD_OPTIONS},
        **{str(data): refusal(run, data) for data in bad},
        "missing": refusal(run, ["gaps.csv"], missing="error"),
        "other ids": refusal(run, ["a.csv", "gaps.csv"], method="averaged-bc"),
        "no trials": refusal(starfdr.simulate, "study", trials=0),
    }


def simulation():
    progress = []
    written = starfdr.simulate(
        "study", experiment=4, trials=2, seed=3, jobs=1, on_progress=lambda *at: progress.append(at)
    )
    files = {str(path): lines(path) if path.suffix == ".csv" else path.exists() for path in written}
    return {"files": files, "progress": progress}


def main():
    return {
        "names": names(),
        "methods": methods(),
        "tuning": {f"{m} {o}": whole(run(FILES, method=m, id="gene", **o)) for m, o in TUNING},
        "reading": {f"{file} {o}": whole(run([file], **o)) for file, o in READING},
        # On scores, exact-bc asks more probes than in the first release, so its costs differ.
        "scores": [list(run(["wide.csv"], **scores).rows()) for scores in SCORES],
        "sources": sources(),
        "outputs": outputs(),
        "refusals": refusals(),
        "simulation": simulation(),
    }
