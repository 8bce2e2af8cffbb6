"""A browser for the dashboard's tests."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium

_PATIENCE = 120_000  # milliseconds; a busy machine takes long to load the charts and to fit models
expect.set_options(timeout=_PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, start_server):
    """Fails the test on any console error or outside request. It closes before the test's servers do."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(_PATIENCE)
    page.expected_errors = ()
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    own = ("http://127.0.0.1:", "data:", "blob:", "file:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield page
    page.close()
    assert [fault for fault in faults if not any(text in fault for text in page.expected_errors)] == []
