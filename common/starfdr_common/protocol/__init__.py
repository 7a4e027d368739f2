"""What nodes and the center say to each other, without any connection."""
