"""What a run leaves behind: its summary, its costs and its discoveries."""
