"""What a run leaves behind, as plain frozen data."""
