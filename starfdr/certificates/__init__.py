"""Issuing certificates. The code that uses them is in `starfdr_common.identity`."""
