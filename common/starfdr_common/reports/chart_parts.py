"""What the report's charts share. No name of a node or a column goes into a picture."""

import base64
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from starfdr_common.reports import chart_style

BLUE, RED, GREY, INK = chart_style.COLOURS[2], chart_style.COLOURS[4], "#b4bcc8", "#1c2430"
COUNTS = FuncFormatter(lambda count, _: f"{abs(count):,.0f}")


class Chart(NamedTuple):
    """A picture with its words. `axis` labels the horizontal axis.

    Any `anchor` is the id of its section in the page.
    """

    title: str
    axis: str
    caption: str
    source: str
    anchor: str = ""


def drawn(draw: Callable[[Axes], object], *, is_wide: bool = False) -> str:
    """Return a chart as SVG. One that is not wide fits a phone, and half of a desk's screen."""
    with chart_style.new_figure(*((8.6, 3.2) if is_wide else (4.3, 2.7))) as figure:
        draw(figure.subplots())
        return as_source(figure)


def as_source(figure: Figure) -> str:
    svg = chart_style.render(figure, "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
