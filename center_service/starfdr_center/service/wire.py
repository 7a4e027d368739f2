"""Between CenterService messages and options and summaries."""

import json
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np

from starfdr_center.methods import FIRST_METHODS
from starfdr_center.results.rounding import coarsened
from starfdr_center.results.summary import Shared, Summary
from starfdr_center.run.options import RunOptions
from starfdr_common.options import flag
from starfdr_common.options.checks import PerNode, as_typed
from starfdr_common.v1 import center_pb2 as pb

_FIRST_OPTIONS = 14


def options_message(options: RunOptions) -> pb.RunOptions:
    def sendable(value: Any) -> Any:
        if isinstance(value, PerNode):
            return asdict(value)
        return as_typed(value) if isinstance(value, Fraction) else value

    return pb.RunOptions(**{name: sendable(value) for name, value in options.changed().items()})


def unheeded(message: pb.RunOptions, known: pb.ListOptionsResponse) -> list[str]:
    """What a center with this list would not do, as it is typed. The first release has none."""
    newer = [field.name for field, _ in message.ListFields() if field.number > _FIRST_OPTIONS]
    is_known = not message.method or message.method in (known.methods or FIRST_METHODS)
    return [message.method] * (not is_known) + [flag(n) for n in newer if n not in known.names]


def options_of(message: pb.RunOptions) -> RunOptions:
    given = {field.name: value for field, value in message.ListFields()}
    for name, value in given.items():
        if isinstance(value, pb.PerNode):
            every = value.every if value.HasField("every") else None
            given[name] = PerNode(every, dict(value.by_name), tuple(value.in_order))
    return RunOptions(**given)


def put_result(summary: Summary, into: pb.Result) -> None:
    """Every result that a client gets passes here, also one that an earlier release stored."""
    summary = coarsened(summary)
    shared = summary.shared._asdict() if summary.shared else {}
    message = pb.Result(
        run_id=summary.run_id,
        discoveries=summary.discoveries,
        reject=summary.reject,
        complete=summary.complete,
        json=json.dumps(summary.to_dict()),
        q_values=None if summary.q_values is None else summary.q_values.tolist(),
        **{name: column.tolist() for name, column in shared.items()},
    )
    into.CopyFrom(message)
    into.found.update(summary.found)  # These may be long, and so are copied only once.


def summary_of(message: pb.Result) -> Summary:
    stored = json.loads(message.json)
    shared = Shared(
        np.array(message.places, dtype=np.int64),
        np.array(message.signs, dtype=np.int8),
        np.array(message.mean_levels),
    )
    is_shared = stored.get("setting") == "III"
    q_values = np.array(message.q_values) if is_shared and stored.get("by_level") else None
    return Summary.from_dict(stored, shared if is_shared else None, dict(message.found), q_values)
