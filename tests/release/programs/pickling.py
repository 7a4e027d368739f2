"""Pickles a result from local data of each kind. Or loads those, and writes their outputs."""

import pickle
from pathlib import Path

import numpy as np

import starfdr


def results():
    rng = np.random.default_rng(0)
    signed, features = rng.normal(np.arange(300) < 100, 0.3, (2, 300)), rng.normal(size=(200, 30))
    table = np.column_stack([features, features[:, :15].sum(axis=1) + rng.normal(size=200)])
    yield "signed", starfdr.run(signed)
    yield "shared", starfdr.run(signed, method="averaged-bc", q_values=True)
    if starfdr.__version__.startswith("0.2"):  # It has no other kind of data.
        return
    yield "p-values", starfdr.run(rng.random((2, 300)) ** np.where(signed > 0.8, 20, 1), p_value=1)
    yield "effects", starfdr.run(rng.normal(np.resize([4, -4, 0, 0], 300), 1, (2, 300)), z=1)
    yield "table", starfdr.run([table], outcome=31)


def main(step):
    if step == "write":
        Path("results.pickle").write_bytes(pickle.dumps(dict(results())))
    found = {}
    for name, result in pickle.loads(Path("results.pickle").read_bytes()).items():
        result.write_report(page := Path(f"{name}.html"))
        found[name] = {"json": result.to_dict(), "charts": page.read_text().count("<img")}
        result.write_csv(written := Path(f"{name}.csv"))
        found[name] |= {"rows": written.read_text().count("\n"), "ids": result.ids}
        found[name]["discoveries"] = [list(row) for row in result.rows()]
    return found
