"""What is worked out, or imported, at its first use."""

import importlib
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl
else:

    class _Polars:
        """Its import takes longer than a small run."""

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
        """Python 3.11's has one lock for all instances, so one run's work would hold up others."""

        def __init__(self, work: Callable[[Any], T]) -> None:
            super().__init__(work)
            self.lock = nullcontext()


__all__ = ["cached_property", "pl"]
