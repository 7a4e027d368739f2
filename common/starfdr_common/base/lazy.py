"""A lazy import of polars, and a `cached_property` without a shared lock."""

import importlib
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl
else:

    class _Polars:
        """A proxy that imports polars on first use, which takes longer than a small run."""

        def __getattr__(self, name: str) -> object:
            return getattr(importlib.import_module("polars"), name)

    pl = _Polars()

if sys.version_info >= (3, 12):
    from functools import cached_property
else:
    import functools
    from collections.abc import Callable
    from contextlib import nullcontext
    from typing import Any, TypeVar

    T = TypeVar("T")

    class cached_property(functools.cached_property[T]):
        """Drop the lock that 3.11 shares among instances, with which one run blocks others."""

        def __init__(self, work: Callable[[Any], T]) -> None:
            super().__init__(work)
            self.lock = nullcontext()


__all__ = ["cached_property", "pl"]
