"""A result as HTML: a self-contained page, its parts for the web page, and a form for notebooks."""

from functools import cache
from typing import Any

import jinja2

from starfdr.display import prose
from starfdr.display.costs import costs_of
from starfdr_center.methods import METHODS
from starfdr_common.base.text import counted, printable
from starfdr_common.reports.listing import Listing
from starfdr_common.reports.report import report_of
from starfdr_common.results.summary import Summary


@cache
def templates(*packages: str) -> jinja2.Environment:
    """Return the report's templates, and those of further packages that build on them."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(
            [
                *map(jinja2.PackageLoader, (*packages, __name__)),
                jinja2.PackageLoader("starfdr_common", "kinds"),
            ]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": prose.number, "printable": printable, "counted": counted}
    environment.globals |= {"prose": prose, "methods": METHODS}
    return environment


def context_of(result: Summary, local_figure: Any, listing: Listing | None) -> dict[str, Any]:
    """Return what the templates need. Without a `listing`, they name no hypothesis."""
    from starfdr.display.report.levels import by_level

    report = report_of(result)
    return {
        "result": result,
        "report": report,
        "costs": costs_of(result),
        "listing": listing,
        "by_level": by_level(result) if result.curves else None,
        "charts": report.charts(local_figure),
        **report.context(with_ids=listing is not None),
    }


def report_html(result: Summary, local_figure: Any, listing: Listing | None) -> bytes:
    page = templates().get_template("report.html").render(context_of(result, local_figure, listing))
    return page.encode(errors="backslashreplace")


def notebook_html(result: Summary) -> str:
    return (
        templates()
        .get_template("notebook.html")
        .render(result=result, report=report_of(result), costs=costs_of(result))
    )
