"""Keeping the machine's other users, and other web sites, away from the analyst's identity.

The secret is in the path, since a cookie would also go to every other port of the host.
"""

import hmac
from collections.abc import Callable
from contextlib import suppress
from wsgiref.types import WSGIApplication

from werkzeug import Request, Response

from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",  # Under no-referrer, a form's Origin would be null.
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _is_loopback(host: str) -> bool:
    has_port = host.rpartition(":")[2].isdecimal()
    with suppress(InputError):
        return (
            host[:1] not in ("", ":")
            and Address.parse(host if has_port else f"{host}:80").is_loopback
        )
    return False


def _refusal(request: Request, secret: str) -> Response | None:
    host = request.headers.get("Host", "")
    if not _is_loopback(host):
        return Response("This page answers only as 127.0.0.1 or localhost. Use one of those.", 403)
    if not hmac.compare_digest(request.path.split("/")[1].encode(), secret.encode()):
        why = "Open the whole address that `starfdr web` printed. It is new at each start."
        return Response(why, 404)
    if request.method not in ("GET", "HEAD") and request.origin != f"http://{host}":
        return Response("This request came from another site. Use the page's own form.", 403)
    return None


def guarded(pages: Callable[[Request], Response], secret: str) -> WSGIApplication:
    """Put the pages behind a secret path.

    `pages` sees the path without the secret, which is its `script_root`.
    """

    @Request.application
    def application(request: Request) -> Response:
        if (response := _refusal(request, secret)) is None:
            path = "/" + request.environ["PATH_INFO"].lstrip("/").partition("/")[2]
            inner = {**request.environ, "SCRIPT_NAME": f"/{secret}", "PATH_INFO": path}
            response = pages(Request(inner))
        response.headers.update(_HEADERS)
        return response

    return application
