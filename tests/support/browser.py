"""Chromium, as a visitor."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

MARKUP = '<a href="//x.example"><b>{}</b></a></script><img src=x>'
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_OFFLINE)
        yield browser
        browser.close()


def press(page, name):
    """By keyboard."""
    page.get_by_role("button", name=name, exact=True).press("Enter")


def draw_every_chart(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
