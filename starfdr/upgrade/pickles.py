"""Opens the results that earlier releases pickled."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

from starfdr.upgrade.tables import shared_rows_of
from starfdr_common.kinds import registry
from starfdr_common.results.details import default_details, details_type, record_of

# Where each class is now, by the module that a pickle names.
_SUMMARY, _KINDS = "starfdr_common.results.summary", "starfdr_common.kinds"
_MOVED = {
    "starfdr.showing.mirror": {"Mirror": f"{_KINDS}.signed.report.mirror:Mirror"},
    "starfdr_center.results.ledger": {"Round": "starfdr_common.results.ledger:Round"},
    "starfdr_center.results.notices": {"Notice": "starfdr_common.results.notices:Notice"},
    "starfdr_center.results.summary": {
        "AtLevel": f"{_SUMMARY}:AtLevel",
        "Curve": f"{_SUMMARY}:Curve",
        "FittedFeature": f"{_KINDS}.subjects.details:FittedFeature",
        "Shared": f"{__name__}:_Arguments",
        "SiteRows": f"{_KINDS}.effects.details:MatchedRows",
    },
    "starfdr_common.protocol.pooled_table": {"PooledTable": f"{__name__}:_Arguments"},
}


class _Arguments(tuple[Any, ...]):
    """The arguments of a class that is gone."""

    def __new__(cls, *arguments: Any) -> "_Arguments":
        return super().__new__(cls, arguments)


def find_moved_classes() -> None:
    """Let a pickle find its classes under their earlier names. Each is imported when asked for."""
    for name, classes in _MOVED.items():
        sys.modules[name] = module = ModuleType(name)
        vars(module).update(__file__=__file__, __getattr__=partial(_moved_class, classes))


def _moved_class(classes: dict[str, str], name: str) -> Any:
    if name not in classes:
        raise AttributeError(name)
    module, _, now = classes[name].partition(":")
    return getattr(importlib.import_module(module), now)


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled result's attributes as they are today. Up to 0.3 it had no `details`."""
    if "details" in state:
        return state
    details = record_of(details_type(registry.of_stated_name(state.get("data_kind"))), state)
    shared, features = state["shared"], [vars(one) for one in state.get("features") or ()]
    gone = {*default_details(), "table", "q_values", "mirror"}
    return {name: value for name, value in state.items() if name not in gone} | {
        "details": details,
        "shared": shared
        and shared_rows_of(shared, state.get("q_values"), state.get("table"), features),
        "local_figure": state.get("mirror"),
    }
