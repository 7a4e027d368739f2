"""Secure sums: the cohort, a run's keys, and the masks. docs/security.md gives the protocol.

The modules in this folder load `cryptography`, so they are imported only where a cohort is met.
"""

# The methods that need only totals, and the kind of question that each asks.
METHODS = {
    "exact-bc": "probe",
    "sampled-bc": "sample",
    "global-sampled-bc": "sample",
    "sign": "signs",
    "averaged-bc": "quantize",
}
*_FIRST, _LAST = METHODS
ONLY_SUMS = f"gives only secure sums, which serve {', '.join(_FIRST)} and {_LAST}."
