"""`conebin serve`: the dashboard in a browser."""

from typing import Any

import click

from conebin.cli.options import valued

_PORT = click.IntRange(0, 65535)


@click.command()
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@valued("--port", "N", "The port to listen on; 0 picks a free one.", type=_PORT, default=5006)
@valued(
    "--address", "TEXT", "The address to listen on. Any but loopback needs a password or "
    "--no-password.", default="127.0.0.1")  # fmt: skip
@valued(
    "--password", "TEXT", "Ask visitors for this password. The variable keeps it out of the "
    "process list.", envvar="CONEBIN_PASSWORD", show_envvar=True)  # fmt: skip
@click.option("--no-password", is_flag=True, help="Let in anyone who can reach the address.")
@valued(
    "--origin origins", "HOST[:PORT]", "The name in visitors' address bars, when a proxy stands "
    "in front; * allows any.", multiple=True)  # fmt: skip
def command(paths: tuple[str, ...], **access: Any) -> None:
    """Serve the dashboard to a browser.

    Each PATH is an event file, a store of events, images or a response, or a folder of them.
    Visitors can open those, upload their own events, and simulate.
    """
    from conebin.serving.server import serve

    started = "The dashboard is at {} (Ctrl-C stops it)."
    serve(paths, **access, on_start=lambda url: click.echo(started.format(url)))
