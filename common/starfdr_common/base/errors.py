"""Every failure that a user may see, with the exit code that it gives."""

import errno

# A decision that some node has not confirmed is returned as a result, not raised.
UNCONFIRMED_EXIT_CODE = 4

_READING_FIXES: dict[int | None, str] = {
    errno.EISDIR: "Name the files in it",
    errno.EMFILE: "Close some, or raise `ulimit -n`",
    errno.ENFILE: "Close some programs",
    errno.EIO: "Check the disk",
}


class StarfdrError(Exception):
    """A failure whose message names the cause and the fix.

    The message may change between releases, but `code` is stable. It is this failure's `reason`,
    which is sent to peers, or else the `default_code` of its class.
    """

    exit_code = 3
    default_code = "run-failed"
    reason = ""

    def __init__(self, message: str = "", *, code: str = "") -> None:
        super().__init__(message)
        self.reason = code or self.reason

    @property
    def code(self) -> str:
        return self.reason or self.default_code


class InputError(StarfdrError, ValueError):
    """Bad usage or bad input."""

    exit_code = 2
    default_code = "bad-input"


class OptionError(InputError):
    """A flag or a keyword is invalid, or does not go with another."""

    reason = "bad-option"


class DamagedFileError(InputError):
    """A file is cut short or malformed."""

    reason = "damaged-file"


class FormatError(InputError):
    """Data is in a form that starfdr does not read."""

    reason = "unknown-format"


class AmbiguousFileError(InputError):
    """A file could be read in two ways."""

    reason = "ambiguous-file"


class ColumnError(InputError):
    """A column is missing, could be one of several, or is not what it was taken for."""

    reason = "which-column"


class BadValueError(InputError):
    """A cell or a row cannot be used."""

    reason = "bad-value"


class TooLargeError(InputError):
    """Input is past a limit, or does not fit in memory."""

    reason = "too-large"


class TooLittleDataError(InputError):
    """There are too few rows, features or sites for an answer."""

    reason = "too-little-data"


class IdsError(InputError):
    """The sites' rows cannot be matched."""

    reason = "unmatched-ids"


class WrongMethodError(InputError):
    """The method, the model or the direction does not fit the data."""

    reason = "wrong-method"


class WriteError(InputError):
    """An output cannot be written."""

    reason = "cannot-write"


class RunError(StarfdrError):
    """The run failed and decided nothing."""


class NetworkError(RunError):
    """A peer could not be reached, or did not answer in time."""

    default_code = "no-answer"


class BudgetError(RunError):
    """A payload exceeded its budget, or would have."""

    default_code = "over-budget"


class PolicyError(RunError):
    """A peer's own rules refuse the request."""

    default_code = "not-allowed"


class ProtocolError(RunError):
    """A peer sent something malformed or impossible."""

    default_code = "bad-message"


class ReleaseError(RunError):
    """A peer runs another release of starfdr."""

    default_code = "other-release"


class IdentityError(RunError):
    """A peer's certificate is not one that we accept."""

    default_code = "bad-certificate"


class RevokedError(IdentityError):
    """The center has revoked this party's membership, so a retry cannot succeed."""

    reason = "revoked"


class StillRunningError(RunError):
    """The run has no result yet."""

    reason = "still-running"


class UnknownRunError(RunError):
    """The peer has no such run."""

    reason = "unknown-run"


class ForkedError(RunError):
    """The work needs a library that a fork has left without its threads."""

    default_code = "forked"


class NoSuchRunError(InputError):
    """The history holds no run of this id."""

    default_code = "unknown-run"


def later_format(path: object, found: object, known: int) -> InputError:
    """Return the error for a file whose format is newer than this release reads."""
    return InputError(
        f"{path} has format {found}, and this release reads {known}. Upgrade starfdr.",
        code="later-format",
    )


def too_little_memory(what: str) -> InputError:
    """Return the error for data that does not fit in memory."""
    return TooLargeError(
        f"{what} does not fit in the memory that is free here. Free some, raise any limit on it, "
        "or split the data over several nodes. docs/reference.md says how much it takes."
    )


def cannot_read(what: object, error: OSError) -> InputError:
    """Return the error for a file that cannot be read, which is not always the file's fault."""
    if error.errno == errno.ENOMEM:
        return too_little_memory(str(what))
    fix = _READING_FIXES.get(error.errno, "Check the path and its permissions")
    return InputError(f"Cannot read {what}: {error.strerror or error}. {fix}.", code="cannot-read")
