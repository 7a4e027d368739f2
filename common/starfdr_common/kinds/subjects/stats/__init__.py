"""Knockoffs for raw tables, from their cross-products. docs/methods.md defines each step."""
