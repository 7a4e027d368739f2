"""Secure sums: the cohort, a run's keys, and the masks. docs/privacy.md gives the protocol.

The modules in this folder load `cryptography`, so they are imported only where a cohort is met.
"""
