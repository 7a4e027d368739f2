"""The four plain forms of `effects`: a survey, the list of rows, cells, and exact values."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, get_args

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.version import View
from starfdr_common.kinds.effects import EFFECTS, messages_pb2, row_list
from starfdr_common.kinds.effects.dataset import effects_of
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.stats import screening, site
from starfdr_common.kinds.effects.stats.site import Survey, Weight
from starfdr_common.protocol.deflate import deflated, inflated, most_deflated
from starfdr_common.protocol.messages import fields_of, in_range, parse
from starfdr_common.protocol.packing import pack_floats
from starfdr_common.protocol.question import Answer, NodeFacts, Question

_SURVEY_BYTES = 320


class AboutEffects(Question[Answer]):
    """What all forms of the question `effects` share."""

    name = "effects"
    could_give = (
        "every row's id, effect, standard error, sample size and any frequency, with all that "
        "identifies it"
    )
    tells_rows = True
    takes = (EFFECTS,)
    reach = 9
    asked_once = False


class RowSet(NamedTuple):
    """Some rows of a site's list: a deflated bitmap, and their number."""

    bitmap: bytes
    size: int

    @classmethod
    def of(cls, wanted: Bools) -> Self:
        return cls(deflated(np.packbits(wanted).tobytes()), int(np.count_nonzero(wanted)))

    def message(self) -> messages_pb2.RowSet:
        return messages_pb2.RowSet(bitmap=self.bitmap, count=self.size)

    def numbers(self, view: View, columns: Sequence[str]) -> dict[str, Floats]:
        """Return these rows of some columns. No refusal here depends on a value."""
        held, rows = effects_of(view.dataset).numbers, view.size
        bitmap = np.frombuffer(inflated(self.bitmap, (rows + 7) // 8), np.uint8)
        wanted = np.unpackbits(bitmap, count=rows).view(bool)
        if np.count_nonzero(wanted) != self.size:
            raise ProtocolError("a set of rows has another size than it states")
        if len(held.keys() & columns) < len(columns):
            raise ProtocolError("it asks for a column twice, or for one that is not there")
        if self.size == rows:
            return {name: held[name] for name in columns}
        places = np.flatnonzero(wanted)
        return {name: held[name][places] for name in columns}


@dataclass(frozen=True)
class EffectsSurvey(AboutEffects[Survey]):
    """Ask what a site's table holds. `with_list` adds the digest and length of its list of rows."""

    with_list: bool

    parameters_type = messages_pb2.EffectsSurvey
    reveals = "its columns, its counts of rows, its median sample size and its inflation"
    step = "survey"
    cost_is_known = False

    def budget(self, node: NodeFacts) -> int:
        return 8 * _SURVEY_BYTES

    @classmethod
    def read(cls, request: messages_pb2.EffectsSurvey) -> Self:
        return cls(request.with_list)

    def answer(self, view: View) -> Iterator[Message]:
        survey = effects_of(view.dataset).survey
        if self.with_list:
            data = row_list.serialized_list(effects_of(view.dataset))
            digest = hashlib.sha256(data).digest()
            survey = replace(survey, list_digest=digest, list_bytes=len(data))
        return self.in_pieces(
            messages_pb2.Survey(**vars(survey)).SerializeToString(deterministic=True)
        )

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Survey:
        told = parse(messages_pb2.Survey, self.joined(replies))
        in_range(node.size, 0, limits.EFFECT_ROWS, "its number of rows")
        in_range(told.list_bytes, 0, row_list.most_bytes(node.size), "the length of its list")
        figures = told.n, told.inflation, told.inflation_by_se
        needed = {"z", *(["effect"] if "se" in told.columns else [])}
        is_whole = needed.issubset(told.columns) and (told.n > 0 or "n" not in told.columns)
        if not (is_whole and all(0 <= figure < math.inf for figure in figures)):
            raise ProtocolError("its survey cannot be true")
        lists: dict[str, Any] = {
            "columns": tuple(told.columns),
            "left_out": added(dict(told.left_out)),
        }
        return Survey(**fields_of(told) | lists)


@dataclass(frozen=True)
class EffectsList(AboutEffects[bytes]):
    """Ask for a site's list of rows: a serialized RowList, of the length that its survey gave."""

    list_bytes: int

    parameters_type = messages_pb2.EffectsList
    rpc = "AskInChunks"
    reveals = "every row's id, any other columns that identify it, and any frequency, coarsely"
    step = "lists of ids"

    def budget(self, node: NodeFacts) -> int:
        return 8 * self.list_bytes

    @classmethod
    def read(cls, request: messages_pb2.EffectsList) -> Self:
        return cls(request.list_bytes)

    def answer(self, view: View) -> Iterator[Message]:
        data = row_list.serialized_list(effects_of(view.dataset))
        if len(data) != self.list_bytes:
            raise ProtocolError("the list has another length")
        return self.in_pieces(data)

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> bytes:
        return self.joined(replies)


@dataclass(frozen=True)
class EffectsCells(AboutEffects[Ints]):
    """Ask in which cell of a coarse grid each row's z and weight lie.

    The answer has a row for z, and one for any weights. At `depth` 0 it holds the cells. Each
    further depth halves them, and holds one bit for each.
    """

    rows: RowSet
    weight: Weight
    z_step: float
    depth: int

    parameters_type = messages_pb2.EffectsCells
    rpc = "AskInChunks"
    reveals = "rows' effects and weights, coarsely"
    cost_is_known = False

    @property
    def step(self) -> str:
        return "halved cells" if self.depth else "coarse values"

    @property
    def audited(self) -> dict[str, Any]:
        return {"rows": self.rows.size, "step": self.z_step, "depth": self.depth}

    @property
    def _shape(self) -> tuple[int, int]:
        return 2 if self.weight else 1, self.rows.size

    def budget(self, node: NodeFacts) -> int:
        cells = math.prod(self._shape)
        return 8 * ((cells + 7) // 8 if self.depth else most_deflated(cells))

    def parameters(self) -> Message:
        return messages_pb2.EffectsCells(
            rows=self.rows.message(),
            weight=self.weight,
            step=self.z_step,
            depth=self.depth,
        )

    @classmethod
    def read(cls, request: Any) -> Self:
        if request.weight not in get_args(Weight) or not 1e-3 <= request.step <= 1e3:
            raise ProtocolError("the cells' weight or step is invalid")
        depth = in_range(request.depth, 0, screening.DEEPEST, "the cells' depth")
        return cls(
            RowSet(request.rows.bitmap, request.rows.count), request.weight, request.step, depth
        )

    def answer(self, view: View) -> Iterator[Message]:
        numbers = self.rows.numbers(view, site.columns_for(self.weight))
        cells = np.empty(self._shape, dtype=np.int8)
        for block in blocks(self.rows.size):
            part = {name: column[block] for name, column in numbers.items()}
            found = screening.cells_of(
                *site.z_and_weights(part, self.weight), self.z_step, self.depth
            )
            cells[:, block] = found & 1 if self.depth else found
        data = np.packbits(cells).tobytes() if self.depth else deflated(cells.tobytes())
        return self.in_pieces(data)

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Ints:
        data, count = self.joined(replies), math.prod(self._shape)
        if not self.depth:
            return np.frombuffer(inflated(data, count), np.int8).reshape(self._shape)
        if len(data) != (count + 7) // 8:
            raise ProtocolError("a payload has the wrong length")
        return np.unpackbits(np.frombuffer(data, np.uint8), count=count).reshape(self._shape)


@dataclass(frozen=True)
class EffectsValues(AboutEffects[dict[str, Floats]]):
    """Ask for some columns of some rows, exactly."""

    rows: RowSet
    columns: tuple[str, ...]

    parameters_type = messages_pb2.EffectsValues
    rpc = "AskInChunks"
    reveals = "rows' effects, standard errors, z, sample sizes or frequencies, exactly"
    step = "exact values"

    @property
    def audited(self) -> dict[str, Any]:
        return {"rows": self.rows.size, "columns": list(self.columns)}

    def budget(self, node: NodeFacts) -> int:
        return 64 * len(self.columns) * self.rows.size

    def parameters(self) -> Message:
        return messages_pb2.EffectsValues(rows=self.rows.message(), columns=self.columns)

    @classmethod
    def read(cls, request: messages_pb2.EffectsValues) -> Self:
        return cls(RowSet(request.rows.bitmap, request.rows.count), tuple(request.columns))

    def answer(self, view: View) -> Iterator[Message]:
        numbers = self.rows.numbers(view, self.columns)
        chunks = list(blocks(self.rows.size, limits.STATISTICS_PER_CHUNK))
        return (
            self.reply(pack_floats(column[part])) for column in numbers.values() for part in chunks
        )

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> dict[str, Floats]:
        if len(data := self.joined(replies)) != 8 * len(self.columns) * self.rows.size:
            raise ProtocolError("a payload has the wrong length")
        values = np.frombuffer(data, "<f8")
        found = dict(
            zip(self.columns, values.reshape(len(self.columns), self.rows.size), strict=True)
        )
        if not all(site.is_usable(name, column).all() for name, column in found.items()):
            raise ProtocolError("a value is out of range")
        return found
