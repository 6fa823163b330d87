"""`conebin serve`: the dashboard in a browser."""

import click


@click.command()
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=5006,
    metavar="N",
    help="The port to listen on; 0 picks a free one.  [default: 5006]",
)
@click.option(
    "--address",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. Any but loopback needs a password or --no-password.",
)
@click.option(
    "--password",
    envvar="CONEBIN_PASSWORD",
    show_envvar=True,
    help="Ask visitors for this password. The variable keeps it out of the process list.",
)
@click.option("--no-password", is_flag=True, help="Let in anyone who can reach the address.")
@click.option(
    "--origin",
    "origins",
    multiple=True,
    metavar="HOST[:PORT]",
    help="The name in visitors' address bars, when a proxy stands in front; * allows any.",
)
def command(
    paths: tuple[str, ...],
    port: int,
    address: str,
    password: str | None,
    no_password: bool,
    origins: tuple[str, ...],
) -> None:
    """Serve the dashboard to a browser.

    Each PATH is an event file, a store of events, images or a response, or a folder of them.
    Visitors can open those, upload their own events, and simulate.
    """
    from conebin.serving.server import serve

    serve(
        paths,
        address=address,
        port=port,
        password=password,
        no_password=no_password,
        origins=origins,
        on_start=lambda url: click.echo(f"The dashboard is at {url} (Ctrl-C stops it)."),
    )
