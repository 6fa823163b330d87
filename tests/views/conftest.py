import os

import pytest
from scripts.driving.browser import chromium, visitor
from scripts.find_browser import REMEDY, find_browser


# Not for the whole session: Playwright keeps an event loop running, which other tests would find.
@pytest.fixture(scope="module")
def browser():
    if find_browser() is None:
        pytest.fail(REMEDY) if os.environ.get("CI") else pytest.skip(REMEDY)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with visitor(browser) as page:
        yield page
