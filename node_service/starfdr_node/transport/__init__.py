"""How calls arrive: at a node that listens, or at one that dials out."""
