"""Utilities that know nothing of the protocol: errors, limits, files, arrays and threads."""
