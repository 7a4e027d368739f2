"""The headings of `--help`. Each kind of data adds its own in its module `options`."""

from typing import Self


class Panel(str):
    """A heading. If it has a `topic`, a long help shows its flags only for `--help TOPIC`."""

    topic: str
    rank: int  # Panels are listed in this order. Those of the kinds come after the site's rules.

    def __new__(cls, title: str, topic: str = "", rank: int = 2) -> Self:
        panel = super().__new__(cls, title)
        panel.topic, panel.rank = topic, rank
        return panel


RULES = Panel("The site's rules", rank=1)
QUESTION = Panel("What to test", rank=3)
OUTPUT = Panel("Output", rank=4)
NETWORK = Panel("Running sites and centers", "network", rank=5)
FILES = Panel("Reading any file", "files", rank=6)
