"""What the reports of all kinds of data are built from."""
