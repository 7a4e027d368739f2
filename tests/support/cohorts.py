"""The keys of a seal's sites, and a link on which a test sees or alters what they send."""

import hashlib
from contextlib import contextmanager

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, x25519

from starfdr.local_nodes.links import MemoryLink
from starfdr_common.identity import pem


def key_of(name):
    number = int.from_bytes(hashlib.sha256(name.encode()).digest()[:31])
    return pem.encoded_key(ec.derive_private_key(number, ec.SECP256R1()))


@contextmanager
def seeded_keys():
    """The private run keys, as they are made. They are the same each time."""
    rng, made = np.random.default_rng(0), []

    def generate():
        made.append(x25519.X25519PrivateKey.from_private_bytes(rng.bytes(32)))
        return made[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(x25519.X25519PrivateKey, "generate", generate)
        yield made


class Tapped(MemoryLink):
    """`calls` holds each (rpc, request, replies). `alter` may change the replies on their way."""

    def __init__(self, site, alter):
        super().__init__(site)
        self.calls, self._alter = [], alter

    async def call(self, rpc, requests, timeout, receive):
        replies = []
        await super().call(rpc, requests, timeout, replies.append)
        replies = self._alter(self.name, rpc, replies)
        self.calls.append((rpc, requests[0], replies))
        for reply in replies:
            receive(reply)


def pooled_answer(result):
    """All that two runs on the same pooled values must share."""
    fields = ("discoveries", "thresholds", "reject", "log10_p", "explanation", "curves", "by_level")
    return {name: getattr(result, name) for name in fields}
