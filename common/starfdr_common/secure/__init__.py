"""Sealed studies: proposals, approvals, keys and masks. docs/privacy.md gives the protocol.

All but `cohort` and `seal` load `cryptography`, so they are imported only once a study is met.
"""
