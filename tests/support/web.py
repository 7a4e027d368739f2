"""The web page in this process, and requests to it without a browser."""

from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

from starfdr.centers import CenterOptions
from starfdr.web import start_web


def page_of(center=None, **access):
    return start_web(CenterOptions(center=center, **access), "127.0.0.1:0")


def request(url, form=None, **headers):
    """A form is sent as the page itself would. A header that is None is left out."""
    parts = urlsplit(url)
    if form is not None:
        kind = "application/x-www-form-urlencoded"
        headers = {"Origin": f"http://{parts.netloc}", "Content-Type": kind} | headers
    connection = HTTPConnection(parts.netloc, timeout=200)
    try:
        connection.request(
            "GET" if form is None else "POST",
            url.split(parts.netloc, 1)[1],
            form and urlencode(form),
            {name: value for name, value in headers.items() if value is not None},
        )
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        connection.close()


def fetch(url, form=None, **headers):
    return request(url, form, **headers)[:2]
