"""Sealed studies at the center: their proposals, their approvals, and sealing them at the nodes."""
