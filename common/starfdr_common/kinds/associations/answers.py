"""One site's ids and sums, and the message that carries them."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.associations import messages_pb2
from starfdr_common.kinds.associations.outline import Model, Outline
from starfdr_common.kinds.associations.stats.curves import SITE_WIDTH
from starfdr_common.kinds.associations.stats.subjects import FITTED_BY_LIKELIHOOD
from starfdr_common.kinds.associations.stats.sums import Sums, could_be_true
from starfdr_common.kinds.effects import row_list
from starfdr_common.protocol.messages import parse

_OTHER_BYTES = 100


class Headcount(NamedTuple):
    """The subjects that are used, that lack the outcome or a covariate, and that no sheet lists."""

    used: int
    missing: int = 0
    unlisted: int = 0


def layout_of(model: Model) -> dict[str, np.dtype]:
    """Return the type of each of a feature's sums, in the order of a message."""
    types: dict[str, object] = {"n": "<i4", "score": "<f8", "information": "<f8"}
    if model.family in FITTED_BY_LIKELIHOOD:
        types |= {"variance": "<f8"} if model.family == "cox" else {}
        types |= {"first": "<i2", "slopes": ("<f4", (2, SITE_WIDTH))}
    else:
        types |= {"squares": "<f8", "freedom": "<i4"}
        types |= {"total": "<f8"} if model.transform == "log-cpm" else {}
    return {name: np.dtype(kind) for name, kind in types.items()}  # type: ignore[call-overload]


def serialized_ids(ids: pl.Series) -> bytes:
    return row_list.serialized(ids.to_frame("id"))


def most_bytes(outline: Outline, listed: bytes, features: int) -> int:
    """Return the length that a site's answer can have, with these serialized ids."""
    each = sum(kind.itemsize for kind in layout_of(outline.model).values())
    return outline.message(jointly=True).ByteSize() + len(listed) + each * features + _OTHER_BYTES


class SiteAnswer(NamedTuple):
    """All that an open site sends. Its `sums` are in the order of its `ids`."""

    outline: Outline
    ids: pl.Series
    sums: Sums
    headcount: Headcount

    @classmethod
    def parsed(cls, data: bytes, features: int) -> Self:
        """Invert `serialized`. Raise ProtocolError for what no honest node sends."""
        told = parse(messages_pb2.SiteSums, data)
        outline = Outline.of(told.outline, features)
        layout = layout_of(outline.model)
        if [*map(len, told.sums)] != [features * kind.itemsize for kind in layout.values()]:
            raise ProtocolError("its sums do not fit its features")
        sums = {
            name: np.frombuffer(array, kind.base).reshape(features, *kind.shape)
            for (name, kind), array in zip(layout.items(), told.sums, strict=True)
        }
        is_counted = sums["n"].max(initial=0) <= told.used
        is_near = np.abs(sums.get("first", np.zeros(1)).astype(int)).max(initial=0) < 2000
        if not (is_counted and is_near and could_be_true(sums)):
            raise ProtocolError("no subjects have such sums")
        ids = row_list.parsed_list(told.list, features)["id"]
        return cls(outline, ids, sums, Headcount(told.used, told.missing, told.unlisted))


def serialized(
    outline: Outline, listed: bytes, sums: Sums, headcount: Headcount, *, jointly: bool
) -> bytes:
    layout = layout_of(outline.model).items()
    return messages_pb2.SiteSums(
        outline=outline.message(jointly=jointly),
        list=listed,
        sums=[sums[name].astype(kind.base).tobytes() for name, kind in layout],
        **headcount._asdict(),
    ).SerializeToString()
