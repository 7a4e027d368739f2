"""Options and summaries, to and from the messages of CenterService."""

import json
from collections.abc import Callable
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from starfdr_center.run.options import RunOptions
from starfdr_common.base.errors import InputError, OptionError
from starfdr_common.options import declared
from starfdr_common.options.checks import PerNode, as_typed
from starfdr_common.protocol.release import RELEASE, has_unknown_fields
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.summary import Summary
from starfdr_common.v1 import center_pb2 as pb


def options_message(options: RunOptions) -> pb.RunOptions:
    """Put each changed option in the field of its name, or else in `others` as JSON."""
    given: dict[str, Any] = {"others": {}}
    for name, value in options.changed().items():
        plain = as_typed(value) if isinstance(value, Fraction) else value
        if name in pb.RunOptions.DESCRIPTOR.fields_by_name:
            given[name] = asdict(plain) if isinstance(plain, PerNode) else plain
        else:
            given["others"][name] = json.dumps(plain, default=PerNode.words)
    return pb.RunOptions(**given)


def options_of(message: pb.RunOptions) -> RunOptions:
    """Invert `options_message`, and refuse an option that this release lacks."""
    if has_unknown_fields(message) or not set(message.others) <= set(declared(RunOptions)):
        raise InputError(
            f"This center runs starfdr {RELEASE}, which lacks one of the options that were sent. "
            "Drop it, or upgrade starfdr at the center."
        )
    given = {field.name: value for field, value in message.ListFields()}
    for name, value in given.items():
        if isinstance(value, pb.PerNode):
            every = value.every if value.HasField("every") else None
            given[name] = PerNode(every, dict(value.by_name), tuple(value.in_order))
    for name, text in given.pop("others", {}).items():
        try:
            given[name] = json.loads(text)
        except (ValueError, RecursionError):
            raise OptionError(
                f"Give {name} in `others` as JSON, with any text in quotes."
            ) from None
    return RunOptions(**given)


def put_result(summary: Summary, into: pb.Result) -> None:
    """Fill an empty message in place, since tables and shared lists are too long to copy twice."""
    head = pb.Result(
        run_id=summary.run_id,
        discoveries=summary.discoveries,
        reject=summary.reject,
        complete=summary.complete,
        json=json.dumps(summary.to_dict()),
    )
    into.CopyFrom(head)
    into.found.update(summary.found)
    if shared := summary.shared:
        into.table = next(shared.pages())
        # A client with bare stubs reads these without decoding the table.
        into.places.extend(shared.places.tolist())
        into.signs.extend(shared.signs.tolist())
        into.mean_levels.extend(shared.statistics.tolist())
        into.q_values.extend([] if shared.q_values is None else shared.q_values.tolist())


def summary_of(message: pb.Result, page: Callable[[int], bytes]) -> Summary:
    """Invert `put_result`. `page` fetches any further page of its table."""
    shared = SharedRows.parsed(table, page) if (table := message.table) else None
    return Summary.from_dict(json.loads(message.json), shared, dict(message.found))
