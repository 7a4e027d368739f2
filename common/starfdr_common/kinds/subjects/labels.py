"""The words that tables use for their columns and values, and when two of them mean the same."""

import re

_YES = "true t yes y ja oui present positive pos checked"
_NO = "false f no n nein non absent negative neg unchecked"
TRUTH = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
SEXES = {"m": "male", "man": "male", "f": "female", "w": "female", "woman": "female"}
# Of an outcome's two values, one of these counts as 1. Otherwise the later in the alphabet does.
EVENTS = {"case", "yes", "y", "true", "positive", "pos", "dead", "died", "affected", "resistant"}


def plain_name(name: str) -> str:
    """Return a column's name without its letter case and its way of parting words."""
    return " ".join(re.split(r"[\s_.]+", name.casefold()))
