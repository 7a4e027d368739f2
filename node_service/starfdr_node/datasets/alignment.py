"""A dataset as it enters a masked sum: in the order of the list that the seal's sites share."""

from typing import Any
from weakref import WeakKeyDictionary

from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds import registry
from starfdr_common.protocol.sums import OnTheList, SumQuestion

_ALIGNED: WeakKeyDictionary[DatasetVersion, OnTheList] = WeakKeyDictionary()


def listing_sum(kind: DataKind) -> type[SumQuestion[Any]] | None:
    """Return the sum for which sites with such data share a list, if there is one.

    All kinds of signed statistics get the same, which then says why it cannot take some.
    """
    held = registry.of_stated_name(kind.stated_name)
    forms = registry.SUM_QUESTIONS.values()
    return next((form for form in forms if form.has_list and held in form.takes), None)


def aligned(version: DatasetVersion, node: str) -> OnTheList:
    """Return a version in the order of its seal's list, which is computed once for each."""
    if version not in _ALIGNED:
        form = listing_sum(version.dataset.kind)
        assert form
        _ALIGNED[version] = form.align(version, node)
    return _ALIGNED[version]


def list_digest(view: View) -> str:
    """Return the list's digest as a seal states it. Row numbers have none of their own."""
    return view.ids_digest.ljust(16, b"\0").hex()
