"""Baselines, clones, comparisons and deletion, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from stormproof_client import Client
from tests.support.browser import MARKUP, draw_every_chart, press
from tests.support.processes import needs_program
from tests.support.studies import HttpStudy, call, spec

pytestmark = needs_program("chromium", "chromium")


@pytest.mark.slow
def test_a_study_gets_a_baseline_and_a_clone_and_is_compared_and_deleted_by_keyboard(page, server):
    name, page.expected_errors = MARKUP.format("x"), ["422", "404"]
    parameters = [{"name": name, "low": 0, "high": 3}, {"name": "kind", "values": ["<i>", True]}]
    study = HttpStudy(server, simulations=30, parameters=parameters, scenarios=2)
    study.work(lambda job: (job["x"][name] - 1) ** 2)
    page.goto(f"{server.url}/#study/{study.name}")
    page.get_by_text("Show it as a study file").press("Enter")
    expect(page.get_by_role("region", name="Definition")).to_contain_text(f"name: {name}, low: 0.0")

    press(page, "Add baseline")
    form = page.get_by_role("dialog", name="Add a baseline")
    form.get_by_label("kind").select_option("true")
    form.get_by_label(name, exact=True).fill("7")
    page.keyboard.press("Enter")
    expect(form.get_by_role("alert")).to_contain_text("must be a number from 0 to 3")
    form.get_by_label(f"Move {name}").press("Home")
    press(page, "Simulate it")
    expect(page.get_by_text("2 to go")).to_be_visible()
    assert study.get("/recommendation")["baselines"][0]["x"] == {name: 0, "kind": True}
    study.work(lambda job: (job["x"][name] - 1) ** 2)

    press(page, "Clone")
    text = page.get_by_label("The clone's definition")
    expect(text).to_have_value(re.compile("-copy"))
    edited = text.input_value().replace("high: 3.0", "high: 4.0")
    text.fill(edited.replace("budget", "budgit"))
    press(page, "Create the clone")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("line 6: budgit: unknown key")
    text.fill(edited)
    press(page, "Create the clone")
    expect(page.get_by_text(f"This clone starts with {len(study.results())} results")).to_be_visible()

    page.goto(server.url)
    expect(page.get_by_role("button", name="Compare")).to_be_disabled()
    for own in study.name, f"{study.name}-copy":
        page.get_by_label(f"Select {own}", exact=True).press("Space")
    press(page, "Compare")
    expect(page.get_by_role("region", name="Answers")).to_contain_text(name)
    differences = page.get_by_role("region", name="Where their definitions differ").locator("td")
    expect(differences).to_contain_text(["parameters", "high: 3.0", "high: 4.0"])
    expect(differences).to_have_count(3)

    page.get_by_role("link", name=study.name, exact=True).press("Enter")
    press(page, "Delete")
    page.keyboard.press("Enter")  # the focus is on Cancel
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert study.get()["name"] == study.name
    press(page, "Delete")
    press(page, "Delete it")
    expect(page.get_by_role("heading", name="Studies")).to_be_visible()
    call("GET", study.url, expect=404)


@pytest.mark.slow
def test_a_token_sees_only_the_buttons_that_it_may_use(page, start_server):
    server, page.expected_errors = start_server(token="sesame"), ["401"]
    with Client(server.url, "sesame") as client:
        study = client.create_study(spec(30))
        study.optimize(lambda job: job.x["x0"] ** 2 + job.x["x1"] ** 2)
        tokens = [client.create_token("viewer"), client.create_token("admin", study=study.name)]
    page.goto(f"{server.url}/#study/{study.name}")
    controls = re.compile("^(Extend|Add baseline|Clone|Delete|Simulate this design)$")
    for token, shown in zip(
        tokens, [[], ["Extend", "Add baseline", "Delete", "Simulate this design"]], strict=True
    ):
        page.get_by_label("Token").fill(token["token"])
        page.keyboard.press("Enter")
        expect(page.get_by_role("region", name="What if")).to_contain_text("Predicted value")
        expect(page.get_by_role("button", name=controls)).to_have_text(shown)
        press(page, "Sign out")


@pytest.mark.slow
def test_a_long_array_is_drawn_as_a_curve_and_can_be_a_baseline(page, server):
    parameters = [
        {"name": "rate", "size": 120, "low": 0, "high": 2},
        {"name": "bore", "low": 1, "high": 2, "step": 0.3},
    ]
    study = HttpStudy(server, simulations=40, parameters=parameters)
    study.work(lambda job: sum(job["x"]["rate"]))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{server.url}/#study/{study.name}")
    expect(page.get_by_role("region", name="Results")).to_contain_text("120 values")
    draw_every_chart(page)
    curve = page.get_by_role("region", name="Arrays").locator(".js-plotly-plot")
    rates = study.get("/recommendation")["x"]["rate"]
    assert curve.evaluate("node => node.data.at(-1).y") == rates
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    press(page, "Add baseline")
    form = page.get_by_role("dialog")
    form.get_by_label("rate[119]", exact=True).fill("0.5")
    form.get_by_label("Move bore").press("Home")
    form.get_by_label("Move bore").press("End")
    press(page, "Simulate it")
    expect(form).to_be_hidden()
    assert study.get("/recommendation")["baselines"][0]["x"] == {"rate": [*rates[:119], 0.5], "bore": 1.9}
