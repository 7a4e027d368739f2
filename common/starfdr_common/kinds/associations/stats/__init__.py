"""The mathematics of associations: what a site fits, and what follows from the sum."""
