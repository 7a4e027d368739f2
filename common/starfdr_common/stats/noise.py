"""Standard normal draws that follow from a secret, so that a site's noise can be frozen.

They come from cryptographic hashes: the draws that someone works out tell nothing of the others,
and no version of numpy changes them.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from starfdr_common.base.arrays import Floats


def _as_normals(data: bytes) -> Floats:
    """Return one draw for each eight random bytes."""
    from scipy.special import ndtri

    return np.asarray(ndtri(((np.frombuffer(data, "<u8") >> np.uint64(12)) + 0.5) / 2.0**52))


def normals(secret: bytes, label: str, shape: tuple[int, int]) -> Floats:
    """Return independent draws of this shape. Another label gives other draws."""
    data = hashlib.shake_256(secret + label.encode()).digest(8 * shape[0] * shape[1])
    return _as_normals(data).reshape(shape)


def normals_by_name(secret: bytes, names: Iterable[str]) -> Floats:
    """Return two draws for each name, with shape (2, names). No other name affects them."""
    pairs = (hashlib.blake2b(name.encode(), digest_size=16, key=secret).digest() for name in names)
    return _as_normals(b"".join(pairs)).reshape(-1, 2).T
