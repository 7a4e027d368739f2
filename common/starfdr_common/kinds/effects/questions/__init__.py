"""The questions of this kind."""
