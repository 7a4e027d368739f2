"""Procedures for p-values, as pure functions of arrays. docs/methods.md defines each one."""
