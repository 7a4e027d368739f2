"""Secure sums: the cohort, a run's keys, and the masks. docs/security.md gives the protocol.

The modules in this folder load `cryptography`, so they are imported only where a cohort is met.
"""

METHODS = ("exact-bc", "sampled-bc", "global-sampled-bc", "sign", "averaged-bc")
ONLY_SUMS = f"gives only secure sums, which serve {', '.join(METHODS[:-1])} and {METHODS[-1]}."
