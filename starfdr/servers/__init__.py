"""From the keywords of a node or a center to a running server."""
