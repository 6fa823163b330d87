"""Serves the dashboard: to this machine by default, and to others behind a password."""

import ipaddress
import os
import secrets
from collections.abc import Callable, Sequence
from importlib.resources import as_file, files

from bokeh.server.server import Server
from panel.io.server import get_server

from conebin.serving.app import serve_session
from conebin.serving.catalogue import Catalogue
from conebin.support.errors import InputError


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
    if password is not None and os.path.isfile(password):  # noqa: PTH113, Path fails on long text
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
    check_access(address, password, no_password)
    catalogue = Catalogue(paths)
    server = _listen(catalogue, address, port, password, origins)
    host = f"[{address}]" if ":" in address else address
    server.start()
    on_start(f"http://{host}:{server.port}/")
    server.io_loop.start()


def _listen(
    catalogue: Catalogue, address: str, port: int, password: str | None, origins: Sequence[str]
) -> Server:
    with as_file(files(__package__) / "assets" / "login.html") as login_page:
        try:
            server = get_server(
                {"/": lambda: serve_session(catalogue)},
                address=address,
                port=port,
                title="conebin",
                basic_auth=password,
                cookie_secret=secrets.token_urlsafe(),
                # Panel's own pages fetch their logo from the internet.
                login_template=str(login_page),
                logout_template=str(login_page),
            )
        except OSError as error:
            raise InputError(
                f"Cannot listen on {address}, port {port}: {error.strerror}. "
                "Choose another --port or --address."
            ) from None
    server._tornado.websocket_origins.update(_allowed_origins(address, origins))
    return server


def _allowed_origins(address: str, origins: Sequence[str]) -> list[str]:
    """The sites whose pages may connect. On loopback this keeps other web sites out."""
    if origins:
        return [origin.lower() if ":" in origin else f"{origin.lower()}:*" for origin in origins]
    # Any port, as an SSH tunnel may change it.
    return ["localhost:*", f"{address}:*"] if is_loopback(address) else ["*"]
