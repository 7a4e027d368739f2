"""What a user may want to know. The paper calls these its settings."""

from typing import Literal, NamedTuple

SETTINGS = {
    "I": "Each site's own hypotheses",
    "II": "Any signal at any site",
    "III": "The same hypotheses at every site",
}


class Aim(NamedTuple):
    """What a user may want to know, and the method to take unless there is a reason for another."""

    setting: Literal["I", "II", "III"]
    wording: str
    hint: str
    recommended: str


# fmt: off
AIMS = {
    "I": Aim("I", "Which hypotheses hold signal?", "Each site has hypotheses of its own.",
             "exact-bc"),
    "III": Aim("III", "Which shared hypotheses hold signal?", "Every site tests the same ones.",
               "meta-bc"),
    "replicated": Aim("III", "Which findings replicate?",
                      "Shared ones, with signal at several sites.", "replicated-bc"),
    "II": Aim("II", "Is there any signal at all?", "One yes or no for the whole network.", "sign"),
}
# fmt: on


def setting_words(setting: str) -> str:
    """Say what is tested, and then the paper's name for that."""
    return f"{SETTINGS[setting]} (Setting {setting})"
