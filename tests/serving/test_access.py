"""Who may reach a dashboard. Every server here listens on loopback."""

import asyncio
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import aiohttp
import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id
from scripts.driving.browser import wait_for_maps
from scripts.driving.servers import free_port, running, serving
from scripts.driving.visiting import alert, press

import conebin as cb
from conebin.serving.server import check_access
from views.made_up import made_up_images

pytestmark = pytest.mark.xdist_group("access")

DASHBOARDS = Path(__file__).parents[2] / "dashboards"
PASSWORD = "correct horse ä&="


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = tmp_path_factory.mktemp("served") / "images.zarr"
    cb.save(made_up_images(), store)
    return store


@pytest.fixture(scope="module")
def url(store):
    with serving(store, env=os.environ | {"CONEBIN_PASSWORD": PASSWORD}) as url:
        yield url


def test_the_page_opens_only_with_the_password_and_keeps_the_link(page, url):
    page.goto(url + "?scale=log")
    page.get_by_label("Password").fill("wrong")
    press(page, "Log in")
    assert alert(page) == "That is not the password."
    page.goto(url + "?scale=log")
    assert not page.evaluate("'Bokeh' in window")

    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Log in")
    wait_for_maps(page)
    assert page.url == url + "?scale=log"

    cookies = "; ".join(f"{each['name']}={each['value']}" for each in page.context.cookies())
    assert is_greeted(url, Cookie=cookies)
    assert not is_greeted(url)
    assert not is_greeted(url, Cookie=cookies, Origin="http://elsewhere.example")


def is_greeted(url, **headers):
    """Whether the socket that carries the page's data answers a client with these headers."""

    async def connect():
        protocols = ["bokeh", generate_jwt_token(generate_session_id())]
        with suppress(aiohttp.WSServerHandshakeError):
            async with (
                aiohttp.ClientSession(headers=headers) as session,
                session.ws_connect(url + "ws", protocols=protocols) as socket,
            ):
                return (await socket.receive()).type == aiohttp.WSMsgType.TEXT
        return False

    with ThreadPoolExecutor() as threads:  # Playwright's loop runs in this thread.
        return threads.submit(asyncio.run, connect()).result()


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "", "192.0.2.7", "lab.example"])
def test_an_address_beyond_loopback_needs_a_password_or_an_opt_out(address):
    with pytest.raises(cb.InputError, match="needs a password"):
        check_access(address, None, no_password=False)
    check_access(address, "secret", no_password=False)
    check_access(address, None, no_password=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.zarr"], "no such file"),
        (["."], "no event files"),
        (["--password", " "], "empty"),
        (["--password", "a", "--no-password"], "Choose one"),
    ],
)
def test_serve_refuses_what_it_cannot_serve(run_cli, arguments, cause):
    result = run_cli("serve", "--port=0", *arguments)
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize("script", ["imaging", "comparison"])
def test_panel_serve_shows_a_store_through_each_entry_point(page, store, script):
    command = [sys.executable, "-m", "panel", "serve", DASHBOARDS / f"{script}.py"]
    command += ["--address=127.0.0.1", f"--port={(port := free_port())}", "--args", store]
    environment = os.environ | {"BOKEH_ALLOW_WS_ORIGIN": f"127.0.0.1:{port}"}
    with running(command, rf"http://\S+/{script}", env=environment) as (url, _):
        page.goto(url)
        wait_for_maps(page)
        page.close()


def test_a_port_in_use_is_named(url):
    port = url.rstrip("/").rpartition(":")[2]
    command = [sys.executable, "-m", "conebin", "serve", "--port", port]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2 and f"port {port}" in result.stderr
