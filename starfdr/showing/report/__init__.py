"""A result as HTML: a self-contained page, its parts for the web page, and a form for notebooks."""

from functools import cache
from typing import Any

import jinja2

from starfdr.showing import prose
from starfdr.showing.costs import costs_of
from starfdr.showing.pooled import site_table
from starfdr_center.methods import METHODS, setting_words
from starfdr_common.base.text import counted, printable
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.effects.report.forests import forests_of
from starfdr_common.kinds.signed.report import units
from starfdr_common.kinds.signed.report.mirror import Mirror
from starfdr_common.reports.listing import Listing
from starfdr_common.results.summary import Summary


@cache
def templates(*packages: str) -> jinja2.Environment:
    """The report's templates, and those of further packages that build on them."""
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
    environment.globals |= {"prose": prose, "units": units, "setting_words": setting_words}
    environment.globals |= {"methods": METHODS, "left_out_in_words": in_words}
    return environment


def context_of(result: Summary, mirror: Mirror | None, listing: Listing | None) -> dict[str, Any]:
    """What the templates need. Without a `listing`, they name no hypothesis."""
    from starfdr_common.kinds.signed.report.charts import charts_of

    charts = charts_of(result, mirror)
    shown: dict[str, Any] = {"charts": charts, "listing": listing, "site_table": site_table(result)}
    shown["forests"] = forests_of(result, with_ids=listing is not None)
    return {"result": result, "costs": costs_of(result), **shown}


def report_html(result: Summary, mirror: Mirror | None, listing: Listing | None) -> bytes:
    page = templates().get_template("report.html").render(context_of(result, mirror, listing))
    return page.encode(errors="backslashreplace")


def notebook_html(result: Summary) -> str:
    return templates().get_template("notebook.html").render(result=result, costs=costs_of(result))
