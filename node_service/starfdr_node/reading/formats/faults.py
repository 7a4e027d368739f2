"""Errors that say which input they are about, and where in it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from starfdr_common.base.arrays import Bools
from starfdr_common.base.errors import InputError


@contextmanager
def about(origin: str) -> Iterator[None]:
    """Say in each error which input it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    except OSError as error:
        is_folder = isinstance(error, IsADirectoryError)
        fix = "Name the files in it" if is_folder else "Check the path and its permissions"
        raise InputError(f"Cannot read {origin}: {error.strerror or error}. {fix}.") from None
    except MemoryError:
        raise InputError(f"{origin} does not fit in memory. Split it over several nodes.") from None


def refuse(bad: Bools, where: Callable[[int], str], why: str) -> None:
    if bad.any():
        raise InputError(f"{where(int(bad.argmax()))}: {why}")
