"""Secure sums: the cohort, a run's keys, and the masks. docs/privacy.md gives the protocol.

`keys` and `masks` load `cryptography`, so they are imported only once a seal is met.
"""
