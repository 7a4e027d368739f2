"""The mathematics of signed statistics. docs/methods.md defines each procedure."""
