"""Issuing certificates. Using them is in starfdr_common.identity."""
