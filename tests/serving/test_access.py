"""Who may reach a dashboard. Every server here listens on loopback."""

import asyncio
import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import pytest
from bokeh.server.util import check_allowlist
from bokeh.util.token import generate_jwt_token, generate_session_id
from scripts.driving.browser import wait_for_maps
from scripts.driving.servers import free_port, running, serving, wait_until
from scripts.driving.visiting import alert, press, upload, wait_for_status

import conebin as cb
from conebin.serving.server import allowed_origins, check_access
from views.made_up import made_up_images

pytestmark = pytest.mark.xdist_group("access")

DASHBOARDS = Path(__file__).parents[2] / "dashboards"
PASSWORD = " correct horse ä&= "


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
    page.goto(url + "?scale=log&cursor=0,3,4")
    page.get_by_label("Password").fill("wrong")
    press(page, "Log in")
    assert alert(page) == "That is not the password."
    assert not page.evaluate("'Bokeh' in window")

    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Log in")
    wait_for_maps(page)
    assert page.url == url + "?scale=log&cursor=0,3,4"

    cookies = "; ".join(f"{each['name']}={each['value']}" for each in page.context.cookies())
    assert is_greeted(url, Cookie=cookies)
    assert not is_greeted(url)
    assert not is_greeted(url, Cookie=cookies, Origin="http://elsewhere.example")
    assert (
        "default-src 'self' " in page.request.get(url + "login").headers["content-security-policy"]
    )

    page.get_by_role("link", name="Log out").click()
    page.get_by_label("Password").wait_for()
    page.goto(url)
    assert "/login" in page.url


def is_greeted(url, **headers):
    """Whether the socket that carries the page's data answers a client with these headers."""

    async def connect():
        protocols = ["bokeh", generate_jwt_token(generate_session_id())]
        with suppress(aiohttp.WSServerHandshakeError):
            async with (
                aiohttp.ClientSession(headers=headers) as session,
                session.ws_connect(url + "ws", protocols=protocols) as socket,
            ):
                return (await socket.receive(timeout=60)).type == aiohttp.WSMsgType.TEXT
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
        (["--password", "two\nlines"], "no browser sends"),
        (["--origin", "ftp://lab.example.org"], "names no web site"),
        (["--origin", "lab.example.org:https"], "names no web site"),
        (["--origin", "a.example,b.example"], "names no web site"),
        (["--password", "a", "--no-password"], "Choose one"),
    ],
)
def test_serve_refuses_what_it_cannot_serve(run_cli, arguments, cause):
    result = run_cli("serve", "--port=0", *arguments)
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize("script", ["imaging", "comparison"])
def test_panel_serve_shows_a_store_through_each_entry_point(page, store, script):
    command = [sys.executable, "-m", "panel", "serve", DASHBOARDS / f"{script}.py"]
    command += ["--address=127.0.0.1", f"--port={(port := free_port())}"]
    if script == "imaging":  # Any page is then slow to connect, as some are on a busy machine.
        command += ["--unused-session-lifetime=200", "--check-unused-sessions=50"]
    command += ["--args", store]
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


@pytest.mark.parametrize(
    ("given", "page_at", "stranger"),
    [
        ("https://Lab.example.org/run/", "https://lab.example.org", "https://lab.example.org:8443"),
        ("lab.example.org:443", "https://lab.example.org", "https://example.org"),
        ("lab.example.org", "https://lab.example.org:8443", "https://lab.example.org.example"),
        ("http://lab.example.org:81", "http://lab.example.org:81", "http://lab.example.org"),
        ("*.example.org:*", "https://lab.example.org", "https://lab.example.com"),
        ("bücher.example", "https://xn--bcher-kva.example", "https://bucher.example"),
        ("https://[2001:DB8:0::7]", "https://[2001:db8::7]", "https://[2001:db8::8]"),
        ("2001:db8::7", "http://[2001:db8::7]:5006", "http://[2001:db8::8]:5006"),
        ("lab.example.org", "http://127.0.0.1:5006", "http://192.0.2.7:5006"),
    ],
)
def test_an_origin_lets_in_its_own_pages_by_bokehs_matching(given, page_at, stranger):
    allowed = allowed_origins("127.0.0.1", [given])
    assert check_allowlist(urlsplit(page_at).netloc, allowed)
    assert not check_allowlist(urlsplit(stranger).netloc, allowed)


def test_the_page_at_the_ipv6_loopback_may_connect(store):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("no IPv6 loopback")
    command = [sys.executable, "-m", "conebin", "serve", store, "--port=0", "--address=::1"]
    with running([*command, "--origin=https://lab.example.org"], r"http://\[::1\]:\d+/") as (
        url,
        _,
    ):
        assert is_greeted(url, Origin=url.rstrip("/"))
        assert is_greeted(url, Origin="https://lab.example.org")
        assert not is_greeted(url, Origin="http://elsewhere.example")


@pytest.mark.skipif(sys.platform == "win32", reason="has no SIGTERM to catch")
def test_when_the_server_ends_its_uploads_go_and_the_page_says_so(page, store, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    (tmp_path / "private.csv").write_text("x1,y1\n1,2\n")
    command = [sys.executable, "-m", "conebin", "serve", store, "--port=0"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            page.goto(re.search(r"http\S+", server.stdout.readline())[0] + "?source=upload")
            upload(page, tmp_path / "private.csv")
            wait_until(lambda: page.wait_for_timeout(50) or list(temporary.rglob("private.csv")))
            server.send_signal(signal.SIGTERM)
            assert server.wait(30) == 0
            wait_for_status(page, "Connection lost")
            assert "connection to the server is lost" in alert(page)
        finally:
            server.kill()
            page.close()
    assert not list(temporary.iterdir())
