"""The versions of what a node serves."""
