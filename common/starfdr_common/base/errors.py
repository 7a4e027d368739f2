"""Every failure that a user may see, with the exit code that it gives."""

import errno

# A decision that some node has not confirmed is a result, and no exception.
UNCONFIRMED_EXIT_CODE = 4

_READING_FIXES: dict[int | None, str] = {
    errno.EISDIR: "Name the files in it",
    errno.EMFILE: "Close some, or raise `ulimit -n`",
    errno.ENFILE: "Close some programs",
    errno.EIO: "Check the disk",
}


class StarfdrError(Exception):
    """A failure whose message names the cause and the fix. Any `reason` crosses the wire."""

    exit_code = 3
    reason = ""


class InputError(StarfdrError, ValueError):
    """Bad usage or bad input."""

    exit_code = 2


class RunError(StarfdrError):
    """The run failed and decided nothing."""


class NetworkError(RunError):
    """A peer could not be reached, or did not answer in time."""


class BudgetError(RunError):
    """A payload exceeded its budget, or would have."""


class PolicyError(RunError):
    """A peer's own rules refuse the request."""


class ProtocolError(RunError):
    """A peer sent something malformed or impossible."""


class ReleaseError(RunError):
    """A peer runs another release of starfdr."""


class IdentityError(RunError):
    """A peer's certificate is not one that we accept."""


class RevokedError(IdentityError):
    """The center has ended this party's membership, so trying again is of no use."""

    reason = "revoked"


class StillRunningError(RunError):
    """The run has no result yet."""

    reason = "still-running"


class UnknownRunError(RunError):
    """The peer has no such run."""

    reason = "unknown-run"


class ForkedError(RunError):
    """The work needs a library that a fork has left without its threads."""


class NoSuchRunError(InputError):
    """The history holds no run of this id."""


def later_format(path: object, found: object, known: int) -> InputError:
    return InputError(
        f"{path} has format {found}, and this release reads {known}. Upgrade starfdr."
    )


def too_little_memory(what: str) -> InputError:
    return InputError(
        f"{what} does not fit in the memory that is free here. Free some, raise any limit on it, "
        "or split the data over several nodes. docs/limits.md says how much it takes."
    )


def cannot_read(what: object, error: OSError) -> InputError:
    """Return the error for a file that cannot be read, which is not always the file's fault."""
    if error.errno == errno.ENOMEM:
        return too_little_memory(str(what))
    fix = _READING_FIXES.get(error.errno, "Check the path and its permissions")
    return InputError(f"Cannot read {what}: {error.strerror or error}. {fix}.")
