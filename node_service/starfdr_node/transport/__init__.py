"""The transports of a node, which either listens or dials out to its center."""
