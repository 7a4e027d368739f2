"""The look that all figures share."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#000000", "#E69F00", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
MARKERS = ("o", "x", "s", "^", "D", "v", "P")

_SETTINGS = threading.RLock()  # matplotlib has one set for all threads.


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """Yield a figure outside pyplot, so that a notebook's figures and settings stay as they are."""
    with _SETTINGS, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", grid=True, titlesize=9)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("grid", color="#e8e8e8", linewidth=0.6)
        matplotlib.rc("lines", linewidth=1.3, markersize=4)
        matplotlib.rc("legend", frameon=False)
        matplotlib.rc("svg", hashsalt="starfdr")
        yield Figure(figsize=(width, height), layout="constrained")


def render(figure: Figure, kind: str) -> bytes:
    """Return PNG or SVG, with nothing in it that changes from one time to the next."""
    unset = ("Date", "Creator", "Format", "Type") if kind == "svg" else ("Software",)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=200, metadata=dict.fromkeys(unset))
    return image.getvalue()
