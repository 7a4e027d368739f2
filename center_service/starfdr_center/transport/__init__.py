"""Reaching nodes: links, retried calls and discovery. Nothing here knows a method."""
