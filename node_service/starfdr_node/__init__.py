"""A site: its file, its answers, its policy, its records and its server."""
