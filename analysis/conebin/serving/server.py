"""Serves the dashboard: to this machine by default, and to others behind a password."""

import ipaddress
import os
import re
import secrets
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from bokeh.server.server import Server
from panel.io.server import get_server
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import PeriodicCallback
from tornado.web import OutputTransform

from conebin.serving import login
from conebin.serving.app import serve_session
from conebin.serving.catalogue import Catalogue
from conebin.support.errors import InputError

_HOUR_MS = 3_600_000
_HOST = re.compile(r"[\w*.-]+|\[[0-9a-f:.]+\]")


def is_loopback(address: str) -> bool:
    """Names other than localhost are not looked up, and so count as public."""
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def check_access(address: str, password: str | None, no_password: bool) -> None:
    """Refuse to listen beyond this machine unless the user has chosen how visitors get in."""
    if password is not None and no_password:
        raise InputError("A password and --no-password are both given. Choose one.")
    if password is not None and not password.strip():
        raise InputError("The password is empty. Give one, or leave --password out.")
    if password is not None and re.search("[\0-\b\n-\x1f\ud800-\udfff]", password.strip()):
        raise InputError("The password holds a character that no browser sends. Choose another.")
    if password is not None and os.path.isfile(password.strip()):  # noqa: PTH113, long text
        # Panel would take it for a file of user names.
        raise InputError("The password is also the name of a file here. Choose another.")
    if password is None and not no_password and not is_loopback(address):
        raise InputError(
            f"Other machines can reach --address {address!r}, so it needs a password. Set "
            "CONEBIN_PASSWORD or --password, or give --no-password to let anyone in."
        )


def serve(
    paths: Sequence[str],
    *,
    address: str,
    port: int,
    password: str | None,
    no_password: bool,
    origins: Sequence[str],
    on_start: Callable[[str], object],
) -> None:
    """Serve until interrupted. `on_start` is given the dashboard's URL once it listens."""
    address = address.strip("[]")
    check_access(address, password, no_password)
    allowed = allowed_origins(address, origins)
    # Tornado strips what a visitor types, so the password must be stripped too.
    server = _listen(Catalogue(paths), address, port, password and password.strip(), allowed)
    with _own_temporary_folder():
        server.start()
        on_start(f"http://{_as_host(address)}:{server.port}/")
        server.io_loop.start()


@contextmanager
def _own_temporary_folder() -> Iterator[None]:
    """Keeps uploads and downloads in one folder, which goes when the server is told to end."""

    def end(*_: object) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)  # At once: waiting for a visitor's solve invites a kill.

    with tempfile.TemporaryDirectory(prefix="conebin-serve-", ignore_cleanup_errors=True) as folder:
        for name in ("SIGTERM", "SIGHUP"):
            with suppress(AttributeError, ValueError):  # Windows has no SIGHUP, threads no signals.
                if signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
                    signal.signal(getattr(signal, name), end)
        # Systems sweep away temporary folders that look unused.
        PeriodicCallback(lambda: os.utime(folder), _HOUR_MS).start()
        before, tempfile.tempdir = tempfile.tempdir, folder
        try:
            yield
        finally:
            tempfile.tempdir = before


def _listen(
    catalogue: Catalogue, address: str, port: int, password: str | None, origins: Sequence[str]
) -> Server:
    access: dict[str, Any] = {"basic_auth": password, "cookie_secret": secrets.token_urlsafe()}
    access["extra_patterns"] = login.ROUTES if password else []
    routes: Any = {"/": lambda: serve_session(catalogue)}
    try:
        server = get_server(routes, address=address, port=port, title="conebin", **access)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {address}, port {port}: {error.strerror}. "
            "Choose another --port or --address."
        ) from None
    server._tornado.websocket_origins.update(origins)
    server._tornado.add_transform(_HostWithoutColons)
    server._tornado.add_transform(_NothingFromOutside)
    return server


class _NothingFromOutside(OutputTransform):
    """Has the browser refuse at once whatever a library might ask of another site."""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = (
            "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
            "connect-src 'self' ws: wss: data: blob:"  # To Safari, a WebSocket is never 'self'.
        )
        return status_code, headers, chunk


class _HostWithoutColons(OutputTransform):
    """Panel fails on an IPv6 host, from which it only guesses what the browser then reports."""

    def __init__(self, request: HTTPServerRequest) -> None:
        request.host = re.sub(r"\[.*\]", "ipv6.invalid", request.host)


def allowed_origins(address: str, origins: Sequence[str]) -> list[str]:
    """Bokeh's patterns for the sites whose pages may connect. They keep other web sites out."""
    if is_loopback(address):  # At any port, as an SSH tunnel may change it.
        origins = [*origins, "localhost", "127.0.0.1", "::1", address]
    return [pattern for origin in origins or ["*"] for pattern in _patterns(origin)]


def _patterns(origin: str) -> list[str]:
    """For HOST at any port, HOST:PORT, or a URL."""
    text = _as_host(origin.strip()).removesuffix(":*")
    try:
        url = urlsplit(text if "://" in text else f"//{text}")
        host = _as_host((url.hostname or "").encode("idna").decode())
        port = url.port or {"": "*", "http": 80, "https": 443}[url.scheme]
    except (KeyError, ValueError):
        host = ""
    if not _HOST.fullmatch(host):
        raise InputError(
            f"--origin {origin!r} names no web site. Give what visitors' address bars show, such "
            "as lab.example.org or https://lab.example.org:8443."
        )
    # Browsers leave a default port out. Bokeh then assumes 80, or for IPv6 compares the text.
    portless = host if host.startswith("[") else f"{host}:80"
    return [f"{host}:{port}", *([portless] if port in ("*", 80, 443) else [])]


def _as_host(name: str) -> str:
    """An IPv6 address as a browser spells it, and any other name as it is."""
    try:
        return f"[{ipaddress.IPv6Address(name)}]"
    except ValueError:
        return name
