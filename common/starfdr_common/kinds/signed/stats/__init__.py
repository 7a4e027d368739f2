"""Procedures for signed statistics, as pure functions of arrays. docs/methods.md defines each."""
