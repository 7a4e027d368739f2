"""From raw data to discoveries that no site could make alone.

Each of eight sites regresses its own outcome on its own 40 features, of which 4 matter. At a false
discovery rate of 0.1, the knockoff filter needs 10 discoveries to make any, so a site alone
almost always ends with none. Together they find most of the 32, and neither X, y nor the
statistics leave a site.

pip install scikit-learn
python examples/knockoff_study.py
"""

import csv
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LassoCV

import starfdr

Floats = NDArray[np.float64]

SITES, PATIENTS, FEATURES, SIGNALS = 8, 300, 40, 4
COVARIANCE = 0.3 ** np.abs(np.arange(FEATURES)[:, None] - np.arange(FEATURES))


def collect_data(rng: np.random.Generator) -> tuple[Floats, Floats, set[int]]:
    """A site's X and y, and the features that truly matter, counted from 1."""
    x = rng.multivariate_normal(np.zeros(FEATURES), COVARIANCE, PATIENTS, method="cholesky")
    active = rng.choice(FEATURES, SIGNALS, replace=False)
    y = x[:, active] @ rng.choice([-0.35, 0.35], SIGNALS) + rng.standard_normal(PATIENTS)
    return x, y, {int(place) + 1 for place in active}


def knockoff_statistics(x: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """Gaussian model-X knockoffs, and each feature's lasso coefficient against its knockoff's."""
    s = 0.99 * min(1.0, 2 * np.linalg.eigvalsh(COVARIANCE)[0])
    shrink = s * np.linalg.inv(COVARIANCE)
    spread = np.linalg.cholesky(s * (2 * np.eye(FEATURES) - shrink))
    knockoffs = x - x @ shrink + rng.standard_normal(x.shape) @ spread.T
    sizes: Floats = np.abs(LassoCV(cv=5).fit(np.hstack([x, knockoffs]), y).coef_)
    return sizes[:FEATURES] - sizes[FEATURES:]


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        addresses, truth, alone = [], {}, {}
        for name in (f"site-{number}" for number in range(1, SITES + 1)):
            # Everything in this loop happens inside one site.
            x, y, truth[name] = collect_data(rng)
            w = knockoff_statistics(x, y, rng)
            alone[name] = starfdr.run([w], alpha=0.1, transport="memory").discoveries
            node = starfdr.serve(w, name=name, out=Path(folder, name))
            addresses.append(servers.enter_context(node).address)

        result = starfdr.run(node=addresses, alpha=0.1, state=folder)

        true = 0
        for name in truth:
            with Path(folder, name, f"{result.run_id}.csv").open() as stream:
                found = {int(row["id"]) for row in csv.DictReader(stream)}
            true += len(found & truth[name])
            print(f"{name}: {alone[name]} alone; in the network, features {sorted(found)}")
    print(f"{result.discoveries} discoveries, of which {true} are true")


if __name__ == "__main__":
    main()
