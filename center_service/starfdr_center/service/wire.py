"""Between CenterService messages and options and summaries."""

import json
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np

from starfdr_center.run.options import RunOptions
from starfdr_common.base.errors import InputError
from starfdr_common.options.checks import PerNode, as_typed
from starfdr_common.protocol.release import RELEASE, has_unknown_fields
from starfdr_common.results.pooled_table import PooledTable
from starfdr_common.results.summary import Shared, Summary
from starfdr_common.v1 import center_pb2 as pb


def options_message(options: RunOptions) -> pb.RunOptions:
    def sendable(value: Any) -> Any:
        if isinstance(value, PerNode):
            return asdict(value)
        return as_typed(value) if isinstance(value, Fraction) else value

    return pb.RunOptions(**{name: sendable(value) for name, value in options.changed().items()})


def options_of(message: pb.RunOptions) -> RunOptions:
    if has_unknown_fields(message):
        raise InputError(
            f"This center runs starfdr {RELEASE}, which lacks one of the options that were sent. "
            "Drop it, or upgrade starfdr at the center."
        )
    given = {field.name: value for field, value in message.ListFields()}
    for name, value in given.items():
        if isinstance(value, pb.PerNode):
            every = value.every if value.HasField("every") else None
            given[name] = PerNode(every, dict(value.by_name), tuple(value.in_order))
    return RunOptions(**given)


def put_result(summary: Summary, into: pb.Result) -> None:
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
    if summary.table is not None:
        into.table = summary.table.serialized()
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
    table = PooledTable.parsed(data) if (data := message.table) else None
    found = dict(message.found)
    return Summary.from_dict(stored, shared if is_shared else None, found, q_values, table)
