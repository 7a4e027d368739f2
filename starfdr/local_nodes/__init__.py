"""Nodes inside this process, made from the files or arrays of one run."""
