"""Runs every method in memory on the sites a and b, and through each of the given centers."""

from observing import METHODS, PATIENT, level

import starfdr

TWO_SIDED = ["exact-bc", "adaptive-bc", "sign-simes", "averaged-bc"]
CASES = {
    f"{method} {side}": {
        "method": method,
        "alternative": side,
        "alpha": level(method, side),
        **PATIENT,
    }
    for side, methods in {"greater": METHODS, "two-sided": TWO_SIDED}.items()
    for method in methods
}


def main(centers):
    found = {}
    for case, options in CASES.items():
        result = starfdr.run(["a.csv", "b.csv"], id="gene", transport="memory", **options)
        found[case] = {"memory": result.to_dict() | {"ids": result.ids}}
        found[case]["at nodes"] = [node.ids for node in result.nodes]
        for name, address in centers.items():
            client = starfdr.connect(address, certs="certs/client-ana")
            result = client.run(hypotheses="genes.txt", **options)
            found[case][name] = result.to_dict() | {"ids": result.ids}
    return found
