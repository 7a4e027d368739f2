"""How a node answers each kind of question."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import Message

from starfdr_common import limits, packing
from starfdr_common.arrays import Ints, blocks
from starfdr_common.errors import ProtocolError
from starfdr_common.messages import QUANTIZERS, SCALES, name_of, packed, probe_ranges
from starfdr_common.stats import pvalues
from starfdr_common.stats.adaptive import bin_counts
from starfdr_common.stats.bc import tail_sums
from starfdr_common.stats.levels import level_counts
from starfdr_common.stats.ranked import Scale
from starfdr_common.stats.search import keys_of
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.holdings import View
from starfdr_node.policy import Policy

_STATISTICS_A_CHUNK = limits.CHUNK_BYTES // 8


@dataclass(frozen=True)
class Answer:
    """The payload's size is known before any of it is sent. `asked` goes to the audit log."""

    bits: int
    replies: Iterable[Message]
    asked: dict[str, Any]
    probes: tuple[Ints, Scale] | None = None


def in_range(count: int, least: int, most: int, what: str) -> int:
    if not least <= count <= most:
        raise ProtocolError(f"{what} must be from {least} to {most:,}, not {count:,}")
    return count


def _quantize(view: View, policy: Policy, request: pb.QuantizeRequest) -> Answer:
    q = in_range(request.levels, 1, limits.LEVELS, "levels")
    policy.check_grid(q, "levels")
    quantizer = name_of(QUANTIZERS, request.quantizer)
    quantize, zeros = view.quantizing(q, quantizer), view.has_zeros
    chunks = (
        packing.pack_levels(quantize(view.values[block]), q, zeros)
        for block in blocks(len(view.values), _STATISTICS_A_CHUNK)
    )
    return Answer(
        len(view.values) * packing.level_width(q, zeros),
        (pb.QuantizeResponse(payload=packed(chunk)) for chunk in chunks),
        {"levels": q, "quantizer": quantizer},
    )


def _raw(view: View, policy: Policy, request: pb.RawRequest) -> Answer:
    scale = name_of(SCALES, request.scale)
    parts = (view.values[block] for block in blocks(len(view.values), _STATISTICS_A_CHUNK))
    if scale != "none":
        parts = (np.copysign(view.ranked.rescale(np.abs(part), scale), part) for part in parts)
    replies = (pb.RawResponse(payload=packed(packing.pack_floats(part))) for part in parts)
    return Answer(64 * len(view.values), replies, {"scale": scale})


def _sample(view: View, policy: Policy, request: pb.SampleRequest) -> Answer:
    samples = in_range(request.samples, 2, limits.SAMPLES, "samples")
    policy.check_grid(samples, "samples")
    quantizer = name_of(QUANTIZERS, request.quantizer)
    # A normalized value exceeds l / (L - 1) exactly when its level among L - 1 exceeds l.
    quantize = view.quantizing(samples - 1, quantizer)
    counts = np.zeros((2, samples), dtype=np.int64)
    for block in blocks(len(view.values)):
        counts[:, :-1] += level_counts(quantize(view.values[block]), samples - 1)
    payload = packing.pack_counts(tail_sums(counts), len(view.values))
    reply = pb.SampleResponse(payload=packed(payload))
    return Answer(payload.length, [reply], {"samples": samples, "quantizer": quantizer})


def _probe(view: View, policy: Policy, request: pb.ProbeRequest) -> Answer:
    scale, keys = name_of(SCALES, request.scale), keys_of(probe_ranges(request))
    counts = view.ranked.counts_from(view.ranked.cuts(keys.view(np.float64), scale))
    payload = packing.pack_falling_counts(counts, len(view.values))
    reply = pb.ProbeResponse(payload=packed(payload))
    return Answer(payload.length, [reply], {"probes": len(keys), "scale": scale}, (keys, scale))


def _bin(view: View, policy: Policy, request: pb.BinRequest) -> Answer:
    bins = in_range(request.bins, 2, limits.BINS, "bins")
    payload = packing.pack_counts(bin_counts(view.ranked, bins), len(view.values))
    return Answer(payload.length, [pb.BinResponse(payload=packed(payload))], {"bins": bins})


def _count_signs(view: View, policy: Policy, request: pb.CountSignsRequest) -> Answer:
    counts = np.array([view.ranked.negatives, view.ranked.positives])
    payload = packing.pack_counts(counts, len(view.values))
    return Answer(payload.length, [pb.CountSignsResponse(payload=packed(payload))], {})


def _p_value(view: View, policy: Policy, request: pb.PValueRequest) -> Answer:
    k = in_range(request.levels, 1, limits.P_LEVELS, "p-value levels")
    test = name_of(dict(pb.PValueRequest.Test.items()), request.test)
    if list(request.signs) not in ([1], [-1], [1, -1]):
        raise ProtocolError("the directions must be 1, -1, or both in that order")
    reply = pb.PValueResponse()
    for sign in request.signs:
        if request.test == request.TEST_SIGN:
            p = pvalues.sign_test(*(view.ranked.positives, view.ranked.negatives)[::sign])
        else:
            asymptotic = request.test == request.TEST_WILCOXON_ASYMPTOTIC
            p = pvalues.wilcoxon_of_ranked(view.ranked, sign, asymptotic=asymptotic)
        censored = request.HasField("censor_above") and p.level(k) > request.censor_above
        codes = np.array([] if censored else [p.level(k) - 1], dtype=np.int64)
        reply.payloads.append(packed(packing.pack(codes, packing.bits(k))))
        reply.asymptotic |= p.asymptotic
    asked = {"test": test.removeprefix("TEST_").lower(), "levels": k}
    return Answer(sum(payload.bits for payload in reply.payloads), [reply], asked)


class Question(NamedTuple):
    kind: str
    request: type[Any]
    answer: Callable[[View, Policy, Any], Answer]


QUESTIONS = {
    "Quantize": Question("quantize", pb.QuantizeRequest, _quantize),
    "Raw": Question("raw", pb.RawRequest, _raw),
    "Sample": Question("sample", pb.SampleRequest, _sample),
    "Probe": Question("probe", pb.ProbeRequest, _probe),
    "Bin": Question("bin", pb.BinRequest, _bin),
    "CountSigns": Question("signs", pb.CountSignsRequest, _count_signs),
    "PValue": Question("p-value", pb.PValueRequest, _p_value),
}
