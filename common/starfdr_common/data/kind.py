"""What the core knows of a kind of data. Each folder in `kinds/` declares its own."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, eq=False)
class DataKind:
    """What a dataset's numbers are, and what follows from that."""

    name: str
    words: str  # They complete "There are".
    # When to take its default method. A table that holds two kinds with a purpose has no default.
    purpose: str = ""
    row_word: str = "row"  # What one of its hypotheses is called.
    missing: float  # What a missing value is held as.
    missing_words: str  # They complete "3 missing values".
    default_method: str
    default_question: str  # What a site must allow for that method.
    raw_bits: int = 64  # What one row would take if it were sent as it is.

    has_signs: bool = False  # Its evidence lies in the signs, so that nulls mirror each other.
    has_estimates: bool = False  # Each row estimates an effect, of either sign.
    is_listed: bool = False  # A site sends its list of rows, and the center matches the lists.
    takes_folders: bool = False  # One site's rows may be spread over the files of a folder.
    is_slow_to_read: bool = False  # Reading takes one core, so two files are read at once.
    yields: DataKind | None = None  # What a node also computes from it, and serves in its place.
    second: DataKind | None = None  # What the same table may hold in other columns.

    # How to have a file read as this kind, for an error in a run and for one in a seal.
    reading_hint: str = ""
    sealing_hint: str = ""

    @property
    def has_directions(self) -> bool:
        """Whether a discovery is of a positive or a negative effect."""
        return self.has_signs or self.has_estimates

    @property
    def of_values(self) -> DataKind:
        """The kind of the one value that a dataset holds for each hypothesis."""
        return self.yields or self

    @property
    def stated_name(self) -> str | None:
        """The `data_kind` of a result or a status, which is None for signed data and scores."""
        return None if self.has_signs else self.name

    def serves(self, takes: Collection[DataKind]) -> bool:
        """Test whether a method or a question that `takes` these kinds can be used on this one."""
        return self in takes or self.yields in takes
