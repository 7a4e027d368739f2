"""The comparison itself notices a change, and allows only what it means to."""

import pytest

from release.comparison import differences, steady
from release.versions import marks

pytestmark = marks("comparison")

ADVICE = "Run `starfdr resume 00112233445566aa{}`."
ROUND = {"number": 2, "step": "26 probes", "nodes": 3}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"a": None}, {}),
        ({"a": [1, 2]}, {"a": [1, 3]}),
        ([1], [1, 2]),
        (1, True),
        (0.1, 0.1000001),
        ("0.1234567890123456", "0.1234567890123457"),
        ({"warnings": []}, {"warnings": ["Something new."]}),
        ({"wire_bytes_up": 900}, {"wire_bytes_up": None}),
        ({"number": 2, "message_bytes_up": 9}, {"number": 2, "message_bytes_up": 10}),
        (ROUND | {"message_bytes_down": 50}, ROUND | {"message_bytes_down": 111}),
        (ADVICE.format(" --certs c"), ADVICE.format(" --state s")),
    ],
)
def test_a_change_is_noticed(old, new):
    assert len(list(differences(steady(old), steady(new)))) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"a": 1}, {"a": 1, "b": 2}),
        ({"seconds": 0.1, "at": "127.0.0.1:1"}, {"seconds": 0.2, "at": "127.0.0.1:2"}),
        (ADVICE.format(" --certs c"), ADVICE.format(" --state s --certs c")),
    ],
)
def test_an_addition_or_another_run_is_allowed(old, new):
    assert not list(differences(steady(old), steady(new)))


def test_a_commands_flags_may_change_places_but_not_their_values():
    def same(old, new):
        return steady({"command": old.split()}) == steady({"command": new.split()})

    assert same("run a --column W --id x --id y", "run a --id x --id y --column W")
    assert not same("run a --id x --id y", "run a --id y --id x")
    assert not same("run a --column W --id x", "run a --column x --id W")
