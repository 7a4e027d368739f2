"""Errors that say which input they are about, and where in it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from starfdr_common.base.arrays import Bools
from starfdr_common.base.errors import BadValueError, InputError, cannot_read, too_little_memory


@contextmanager
def about(origin: str) -> Iterator[None]:
    """Say in each error which input it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}", code=error.reason) from None
    except OSError as error:
        raise cannot_read(origin, error) from None
    except MemoryError:
        raise too_little_memory(origin) from None


def refuse(bad: Bools, where: Callable[[int], str], why: str) -> None:
    if bad.any():
        raise BadValueError(f"{where(int(bad.argmax()))}: {why}")
