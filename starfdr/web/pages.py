"""The page's addresses, and what each one shows."""

from __future__ import annotations

import json
import secrets
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from werkzeug import Request, Response
from werkzeug.exceptions import HTTPException
from werkzeug.routing import Map, Rule
from werkzeug.utils import redirect

from starfdr.centers.remote import RemoteCenter
from starfdr.display.report import context_of, templates
from starfdr.outputs import Outputs
from starfdr.result import Result, page_of, top_of
from starfdr.web import fields
from starfdr.web.launcher import FURTHER, Jobs, proposal_of
from starfdr.web.sites import USUAL, Watcher, label
from starfdr.web.star import star_of
from starfdr_center.methods import others_for
from starfdr_center.studies.options import SEALED_METHODS
from starfdr_common.base import errors
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.registry import of_stated_name
from starfdr_common.methods.aims import AIMS
from starfdr_common.reports.report import report_type

_RECENT, _LISTED = 5, 100
_ROUTES = Map(
    [
        Rule("/", endpoint="home", methods=["GET"]),
        Rule("/check", endpoint="check", methods=["POST"]),
        Rule("/start", endpoint="start", methods=["POST"]),
        Rule("/propose", endpoint="propose", methods=["POST"]),
        Rule("/started/<key>", endpoint="started", methods=["GET"]),
        Rule("/runs", endpoint="runs", methods=["GET"]),
        Rule("/runs/<run_id>", endpoint="run", methods=["GET"]),
        Rule("/runs/<run_id>.<any(csv, json, html):kind>", endpoint="download", methods=["GET"]),
        Rule("/<any('style.css', 'web.css', 'live.js'):name>", endpoint="asset", methods=["GET"]),
    ],
    merge_slashes=False,
)
_TYPES = {
    "css": "text/css",
    "js": "text/javascript",
    "csv": "text/csv",
    "json": "application/json",
    "html": "text/html",
}
# For an error, the first row that fits gives the status and the heading.
_TROUBLES: list[tuple[type[Exception], int, str]] = [
    (errors.StillRunningError, 202, "The run is under way"),
    (errors.NetworkError, 503, "The center does not answer"),
    (errors.NoSuchRunError, 404, "There is no such run"),
    (errors.IdentityError, 403, "The connection was refused"),
    (errors.PolicyError, 403, "The center refused"),
    (errors.StarfdrError, 409, "There is no answer to show"),
]


def _unit_of(data_kind: str | None) -> str:
    return report_type(of_stated_name(data_kind)).unit


class Pages:
    """Answers each request with a page, a download or a redirect."""

    def __init__(self, center: RemoteCenter, address: str, agreed: pl.Series | None) -> None:
        self._center, self._address, self._agreed = center, address, agreed
        self._watcher, self._jobs = Watcher(center), Jobs(center)
        self._templates = templates("starfdr.web")

    def __call__(self, request: Request) -> Response:
        try:
            name, arguments = _ROUTES.bind_to_environ(request.environ).match()
            view: Callable[..., Response] = getattr(self, f"_{name}")
            return view(request, **arguments)
        except HTTPException as error:
            return self._trouble(request, error.code or 400, "There is no such page", "")
        except errors.StarfdrError as error:
            status, heading = next(row[1:] for row in _TROUBLES if isinstance(error, row[0]))
            return self._trouble(request, status, heading, str(error))

    def _page(self, request: Request, name: str, status: int = 200, **context: Any) -> Response:
        context |= {"root": request.script_root, "center": self._address, "view": name}
        context |= {"label": label, "further": FURTHER, "aims": AIMS, "others_for": others_for}
        context |= {
            "fields": fields,
            "proposal_fields": fields.proposal_fields,
            "unit_of": _unit_of,
        }
        page = self._templates.get_template(f"{name}.html").render(context)
        return Response(page.encode(errors="backslashreplace"), status, mimetype="text/html")

    def _trouble(self, request: Request, status: int, heading: str, cause: str) -> Response:
        """Return the page for an error. One that may mend itself is tried again."""
        retries = request.method == "GET" and status in (503, 202)
        said = {"heading": heading, "cause": cause, "is_down": status == 503, "retries": retries}
        return self._page(request, "trouble", status, **said)

    def _asset(self, request: Request, name: str) -> Response:
        text = self._templates.get_template(name).render(aims=AIMS, fields=fields)
        return Response(text, mimetype=_TYPES[name.rpartition(".")[2]])

    def _home(self, request: Request) -> Response:
        sites = self._watcher.sites()
        shown = {"sites": sites, "star": star_of(sites.nodes), "runs": self._center.runs(_RECENT)}
        proposing = {"studies": self._center.studies(), **self._proposal_form({})}
        return self._page(request, "home", 200, **shown, **proposing, **self._form({}))

    def _proposal_form(self, typed: Mapping[str, str]) -> dict[str, Any]:
        named = [name for name in self._watcher.datasets if name]
        return {"proposed": typed, "proposable": named, "sealed_methods": SEALED_METHODS}

    def _propose(self, request: Request) -> Response:
        form = request.form.to_dict()
        try:
            self._center.propose(*proposal_of(form))
        except (errors.InputError, errors.PolicyError, errors.NetworkError) as error:
            again = self._proposal_form(form)
            return self._page(request, "unproposed", 400, cause=str(error), **again)
        return redirect(f"{request.script_root}/#studies", 303)

    def _form(self, typed: Mapping[str, str]) -> dict[str, Any]:
        datasets = self._watcher.datasets
        advice = defaultdict(lambda: USUAL, self._watcher.advice)
        chosen = typed.get("dataset", datasets[0] if len(datasets) == 1 else "")
        shown = {"datasets": datasets, "advice": advice, "advised": advice[chosen]}
        usual = {one.name: one.default for one in fields.method_fields() if one.is_tuning}
        is_tuned = any(
            typed.get(name, "") not in ("", usual.get(name)) for name in (*usual, *FURTHER)
        )
        return {"typed": typed, "is_tuned": is_tuned, "once": secrets.token_hex(12), **shown}

    def _check(self, request: Request) -> Response:
        self._watcher.sites(anew=True)
        return redirect(f"{request.script_root}/", 303)

    def _start(self, request: Request) -> Response:
        form = request.form.to_dict()
        advised = self._watcher.advice.get(form.get("dataset", ""), USUAL)
        try:
            key = self._jobs.start(form, advised)
            return redirect(f"{request.script_root}/started/{key}", 303)
        except errors.InputError as error:
            return self._undecided(request, 400, form, error)

    def _undecided(
        self, request: Request, status: int, form: Mapping[str, str], error: errors.StarfdrError
    ) -> Response:
        is_refusal = isinstance(error, errors.InputError | errors.PolicyError | errors.BudgetError)
        heading = "The run was refused" if is_refusal else "The run gave no answer"
        again = self._form(form)
        return self._page(request, "undecided", status, heading=heading, cause=str(error), **again)

    def _started(self, request: Request, key: str) -> Response:
        if (job := self._jobs.by_key.get(key)) is None:
            raise errors.NoSuchRunError("This page started no such run. Look among the past runs.")
        if job.run_id:
            return redirect(f"{request.script_root}/runs/{job.run_id}", 303)
        if job.error:
            return self._undecided(request, 200, job.form, job.error)
        return self._page(request, "running", options=job.options, rounds=list(job.rounds))

    def _runs(self, request: Request) -> Response:
        runs = self._center.runs(0 if "all" in request.args else _LISTED + 1)
        is_cut = "all" not in request.args and len(runs) > _LISTED
        return self._page(request, "runs", runs=runs[:_LISTED] if is_cut else runs, is_cut=is_cut)

    def _run(self, request: Request, run_id: str) -> Response:
        result = Result.of(self._center.get_run(run_id), self._agreed)
        caveat = Outputs(output="The CSV").caveat(result, naming="`starfdr web --hypotheses FILE`")
        return self._page(request, "run", caveat=caveat, **context_of(result, None, top_of(result)))

    def _download(self, request: Request, run_id: str, kind: str) -> Response:
        result = Result.of(self._center.get_run(run_id), self._agreed)
        if kind == "csv":
            with tempfile.TemporaryDirectory() as folder:
                result.write_csv(path := Path(folder, "found.csv"))
                data = path.read_bytes()
        elif kind == "json":
            data = json.dumps(result.to_dict(), allow_nan=False).encode()
        else:
            data = page_of(result)
        response = Response(data, mimetype=_TYPES[kind])
        response.headers.set("Content-Disposition", "attachment", filename=f"{run_id}.{kind}")
        return response
