"""A site's data: its kind, its dataset, and the versions that runs are pinned to."""
