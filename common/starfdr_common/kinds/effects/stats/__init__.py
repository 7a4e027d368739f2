"""Meta-analysis, as pure functions of arrays and tables. docs/methods.md defines each step."""
