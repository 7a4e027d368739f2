"""P-values."""
