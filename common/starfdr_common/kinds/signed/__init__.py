"""Signed statistics."""
