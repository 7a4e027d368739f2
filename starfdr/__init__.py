"""False discovery rate control across sites that keep their statistics.

>>> import starfdr
>>> result = starfdr.run([[5, 4, 3, -1], [6, 2, 7]], alpha=0.2)
>>> result.discoveries, result.nodes[0].selected.tolist()
(6, [0, 1, 2])
"""

import importlib

from starfdr_common import __version__ as __version__

# It must see every fork from now on, also one that comes before the first run.
importlib.import_module("starfdr_common.base.forks")

TYPE_CHECKING = False  # Importing `typing` would delay the command's handling of Ctrl-C.
if TYPE_CHECKING:
    from starfdr.public import *  # noqa: F403
else:
    # The names load on first use, so that `starfdr --help` waits for neither numpy nor gRPC.

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("starfdr.public")
            if name in ("__all__", *getattr(public, "__all__", ())):
                return globals().setdefault(name, getattr(public, name))
        raise AttributeError(f"module 'starfdr' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")} - {"TYPE_CHECKING", "importlib"})
