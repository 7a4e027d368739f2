"""What a center keeps on disk: the history of its runs, lists of rows, and its members."""
