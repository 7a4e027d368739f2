"""What it means for the current code to give what a release gave."""

import math
import re

_VARYING_FIELDS = {"seconds", "started", "time", "wire_bytes_up", "wire_bytes_down", "version"}
_VARYING_TEXT = {r"(?<![\w.])[0-9a-f]{16}\b": "RUN", r"127\.0\.0\.1:\d+": "ADDRESS"}
_FORM_BYTES = 20  # What `Ask` adds to a question's parameters, which 0.3 sent bare.
_ADVICE = re.compile(r"(`starfdr resume \w+)([^`]*)")


def steady(value):
    """Without what differs between two runs. A varying field keeps its type."""
    if isinstance(value, str):
        for pattern, name in _VARYING_TEXT.items():
            value = re.sub(pattern, name, value)
    elif isinstance(value, list):
        return [steady(entry) for entry in value]
    elif isinstance(value, dict):
        varying = set(_VARYING_FIELDS)
        # The messages that open or resume a run may gain fields, and a node's totals count them.
        opens = value.get("number") == 1 or value.get("step") == "decision, resumed"
        if opens or "delivered" in value:
            varying |= {"message_bytes_up", "message_bytes_down"}
        if "allowed" in value:  # A set of questions, whose order means nothing.
            value = value | {"allowed": sorted(value["allowed"])}
        if isinstance(value.get("command"), list):
            value = value | {"command": _by_flag(value["command"])}
        if str(value.get("step")).endswith("masked"):  # Signatures vary in length.
            varying.add("message_bytes_down")
        return {k: type(v).__name__ if k in varying else steady(v) for k, v in value.items()}
    return value


def _by_flag(words):
    """Sort a command's flags, whose order means nothing. That of one flag's values does."""
    groups = [[]]
    for word in words:
        if word.startswith("--"):
            groups.append([])
        groups[-1].append(word)
    flags = sorted(groups[1:], key=lambda group: group[0])
    return [word for group in (groups[0], *flags) for word in group]


def differences(old, new, tolerance=1e-12, path=""):
    """A line for each thing that is gone or changed. A dictionary may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key == "message_bytes_down" and _adds_only_a_form(old, new):
                continue
            if key in new:
                yield from differences(old[key], new[key], tolerance, f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{path}/{at}")
    elif type(old) is not type(new) or not _same(old, new, tolerance):
        yield f"{path} was {old!r:.300} and is {new!r:.300}"


def _adds_only_a_form(old, new):
    """Whether a round's requests grew by no more than the name of their question's form."""
    was, now = old["message_bytes_down"], new.get("message_bytes_down")
    are_counted = "step" in old and type(was) is type(now) is int
    return are_counted and 0 <= now - was <= _FORM_BYTES * old["nodes"]


def _same(old, new, tolerance):
    if old == new:
        return True
    if isinstance(old, float):
        return math.isclose(old, new, rel_tol=tolerance)
    if not isinstance(old, str):
        return False
    was, now = _ADVICE.search(old), _ADVICE.search(new)
    if was and now and set(was[2].split()) <= set(now[2].split()):  # Advice may gain flags.
        new = new.replace(now[0], now[1] + was[2])
    return new == old


def assert_kept(old, new, tolerance=1e-12):
    assert old, "there is nothing to compare"
    found = list(differences(old, new, tolerance))
    assert not found, "\n".join([f"{len(found)} differences from the release:", *found[:30]])
