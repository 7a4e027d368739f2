"""The mathematics of p-values. docs/methods.md defines each procedure."""
