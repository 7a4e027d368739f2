"""The mathematics of a meta-analysis. docs/methods.md defines each step."""
