"""Opens the results that earlier releases pickled."""

import importlib
import sys

_MOVED_MODULES = {
    "starfdr.showing.mirror": "starfdr_common.kinds.signed.report.mirror",
    "starfdr_center.results.ledger": "starfdr_common.results.ledger",
    "starfdr_center.results.notices": "starfdr_common.results.notices",
    "starfdr_center.results.summary": "starfdr_common.results.summary",
    "starfdr_common.protocol.pooled_table": "starfdr_common.results.pooled_table",
}


def find_moved_classes() -> None:
    """Let a result that an earlier release pickled find its classes, by their modules of then."""
    for earlier, now in _MOVED_MODULES.items():
        sys.modules[earlier] = importlib.import_module(now)
