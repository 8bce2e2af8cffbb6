"""The explanation on the page and in the report, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from stormproof_client import Client
from tests.support import beam
from tests.support.browser import MARKUP, draw_every_chart, press
from tests.support.processes import needs_program
from tests.support.studies import HttpStudy

pytestmark = [needs_program("chromium", "chromium"), pytest.mark.slow]


def addresses(server, study, folder):
    """The report's, and then the page's."""
    with Client(server.url) as client:
        client.study(study.name).report(folder / "report.html")
    return (folder / "report.html").as_uri(), f"{server.url}/#study/{study.name}"


def test_a_limit_is_explained_and_another_design_is_predicted_and_simulated(page, server, tmp_path):
    study = HttpStudy(server, beam.beam(200, limit={"sigma": 3}))
    study.work(beam.simulate, count=16)
    width = study.get("/recommendation")["x"]["width"]
    close, drivers, costs, what_if = (
        page.get_by_role("region", name=name)
        for name in ("How close it is", "What drives it", "What each requirement costs", "What if")
    )
    for address in addresses(server, study, tmp_path):
        page.goto(address)
        expect(close).to_contain_text(re.compile(r"from a model, error.+holds.+3\.\d\d\ssigma"))
        expect(drivers).to_contain_text("load, when high100%")
        expect(costs).to_contain_text(re.compile(r"Halving the spread of loadsaves 1[12]%"))  # 1.5 of 13
        expect(what_if).to_contain_text("should meet it")
        for _ in range(4 if address.startswith("file") else 12):
            what_if.get_by_label("Move width").press("ArrowLeft")
        expect(what_if).to_contain_text("should miss it")
        assert what_if.get_by_role("button", name="Simulate").count() == address.startswith("http")
        press(page, "Reset")
        expect(what_if.locator(".figure")).to_have_text(f"{width:.4g}")

    page.expected_errors = ["422"]
    what_if.get_by_label("width", exact=True).fill("99")
    expect(what_if.get_by_role("alert")).to_contain_text("must be a number from 10 to 20")
    expect(what_if.locator(".figure")).to_have_count(0)
    what_if.get_by_label("width", exact=True).fill("12.5")
    expect(what_if).to_contain_text(re.compile(r"2\.(49|5\d)\ssigma"))
    press(page, "Simulate this design")
    expect(what_if).to_contain_text("It is now the baseline “what-if”")
    (baseline,) = study.get("/recommendation")["baselines"]
    assert (baseline["x"], baseline["pending"]) == ({"width": 12.5}, 100)


def test_crashes_and_what_is_withheld_are_shown_with_markup_as_text(page, server, tmp_path):
    x, load, error = map(MARKUP.format, ("x", "load", "error"))
    study = HttpStudy(
        server,
        simulations=200,
        parameters=[{"name": x, "low": 0, "high": 1}],
        environment=[{"name": load, "distribution": "uniform", "low": 0, "high": 1}],
        jobs={"on_failure": "skip"},
        algorithm="mem",
    )

    def simulate(job):
        """The value is no function of the inputs, so no model of it can be good."""
        return {"error": error} if job["environment"][load] > 0.85 else job["seed"] % 1000 / 1000

    study.work(simulate)
    for address in addresses(server, study, tmp_path):
        page.goto(address)
        crashes = page.get_by_role("region", name="Where it crashes")
        expect(crashes).to_contain_text(f"{error}Mostly where {load} > 0.8")
        expect(page.get_by_role("region", name="What drives it")).to_contain_text("Withheld: ")
        draw_every_chart(page)
        expect(crashes.locator(".xtitle")).to_contain_text("<a href=")
        assert page.locator("main :is(a, b, i, img, script)").count() == 0
