"""The dashboard and the report, in real Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

from stormproof_client import Client
from tests.support import beam
from tests.support.browser import MARKUP, draw_every_chart, press
from tests.support.driving import floats
from tests.support.processes import needs_program
from tests.support.studies import HttpStudy, bowl, call, spec

pytestmark = needs_program("chromium", "chromium")


def test_a_running_study_is_followed_and_steered_by_keyboard(page, server):
    study = HttpStudy(server, simulations=400, scenarios=6, algorithm="as3")
    page.goto(server.url)
    page.get_by_role("link", name=study.name).press("Enter")
    expect(page.get_by_text("no worker is asking for jobs")).to_be_visible()
    expect(page.get_by_text(f"--url {server.url}")).to_be_visible()
    while study.counts["completed"] < 150:
        study.answer(study.ask(20, worker="node17")["jobs"])
    expect(page.get_by_text(f"{study.counts['completed']} of 400")).to_be_visible()
    for title in "Convergence", "Why it holds up", "Where the simulations went", "Workers", "Parameters":
        region = page.get_by_role("region", name=title, exact=True)
        region.scroll_into_view_if_needed()
        expect(region.locator(".main-svg").first).to_be_visible()
    for view in "time", "probability", "slices", "Older":
        press(page, view)
    older = study.results()[-16]["job"]
    expect(page.get_by_role("region", name="Results").locator("td").first).to_have_text(str(older))

    press(page, "Pause")
    expect(page.get_by_role("button", name="Resume")).to_be_focused()
    assert study.get()["state"] == "paused"
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Pause")).to_be_visible()
    page.expected_errors = ["422"]
    press(page, "Extend")
    page.get_by_label("Simulations in all").fill("5")
    page.keyboard.press("Enter")
    expect(page.get_by_text("are used already")).to_be_visible()
    page.get_by_label("Simulations in all").fill("900")
    page.keyboard.press("Enter")
    expect(page.get_by_text("of 900")).to_be_visible()
    press(page, "Stop")
    press(page, "Stop it")
    expect(page.get_by_text("Stopped on request")).to_be_visible()
    with page.expect_download() as download:
        press(page, "CSV")
    assert len(download.value.path().read_text().splitlines()) == len(study.results()) + 1


def test_markup_stays_text_on_the_page_and_in_the_report(page, server, tmp_path):
    names = {
        kind: MARKUP.format(kind)
        for kind in ("x", "choice", "option", "scenario", "value", "limit", "worker", "error", "label")
    }
    study = HttpStudy(
        server,
        simulations=90,
        parameters=[
            {"name": names["x"], "low": 2, "high": 3},
            {"name": names["choice"], "values": [names["option"], "<i>"]},
        ],
        scenarios=[names["scenario"], "<b>b</b>"],
        objective={"output": names["value"]},
        constraints=[{"output": names["limit"], "max": 9}],
    )
    study.post("/baselines", {"x": {names["x"]: 3, names["choice"]: "<i>"}, "label": names["label"]}, 201)

    def simulate(job):
        value = job["x"][names["x"]] + job["scenario"]["index"]
        return (
            {"error": names["error"]}
            if job["id"] == 9
            else {"outputs": {names["value"]: value, names["limit"]: value}}
        )

    while jobs := study.ask(50, worker=names["worker"])["jobs"]:
        study.answer(jobs, simulate)
    with Client(server.url) as client:
        client.study(study.name).report(tmp_path / "report.html")

    for address in f"{server.url}/#study/{study.name}", (tmp_path / "report.html").as_uri():
        page.goto(address)
        expect(page.get_by_text("at its lower bound").first).to_be_visible()
        draw_every_chart(page)
        expect(page.locator("main")).to_contain_text("The simulator fails for certain inputs: 1 job failed")
        for kind in "x", "choice", "value", "limit", "error", "label":
            expect(page.locator("main")).to_contain_text(names[kind])
        for title in "Why it holds up", "Where the simulations went":
            expect(
                page.get_by_role("region", name=title).locator("svg text", has_text="<b>b</b>")
            ).to_have_count(1)
        expect(
            page.get_by_role("region", name="Workers").locator("svg text", has_text="<a href=")
        ).to_have_count(1)
        assert page.locator("main :is(a, b, i, img, script)").count() == 0


def test_only_our_own_scripts_run(page, server):
    page.expected_errors = ["Content Security Policy"]
    page.goto(server.url)
    page.evaluate(
        "document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = true'}))"
    )
    assert page.evaluate("window.ran") is None


@pytest.mark.slow
def test_a_noisy_study_shows_its_interval_and_distribution(page, server):
    study = HttpStudy(server, simulations=200, noisy=True, algorithm="mem")
    study.work(lambda job: bowl(job) + job["seed"] % 100 / 100)
    page.goto(f"{server.url}/#study/{study.name}")
    expect(page.get_by_text(re.compile(r"95% interval .+ from \d+ fresh samples"))).to_be_visible()
    expect(page.get_by_text("Nine in ten of its")).to_be_visible()
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("/v1/studies/{name}/ask").first).to_be_visible()


@pytest.mark.slow
def test_creating_a_study_and_outliving_a_restart(page, start_server, tmp_path):
    server, page.expected_errors = start_server(), ["422", "net::ERR_"]
    page.goto(server.url)
    expect(page.get_by_text("There are no studies yet")).to_be_visible()
    page.get_by_label("Study file", exact=True).fill(
        "name: a\nparameters: [{name: x, low: 0, high: 1}]\nbudget: {simulation: 9}"
    )
    press(page, "Create")
    expect(page.get_by_role("alert")).to_contain_text("line 3: budget.simulation: unknown key; did you mean")
    (tmp_path / "study.json").write_text(json.dumps(spec(name="uploaded", simulator={})), encoding="utf-16")
    page.get_by_label("Upload a study file").set_input_files(tmp_path / "study.json")
    expect(page.get_by_label("Study file", exact=True)).to_have_value(re.compile("uploaded"))
    press(page, "Create")
    expect(page.get_by_role("heading", name="uploaded")).to_be_visible()
    server.kill()
    expect(page.get_by_text("The server does not answer")).to_be_visible()
    call("PATCH", f"{server.start().url}/v1/studies/uploaded", {"state": "paused"})
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    expect(page.get_by_text("The server does not answer")).to_be_hidden()


def test_pasted_text_cannot_make_the_server_read_a_file(server, tmp_path):
    (tmp_path / "corners.csv").write_text("name,temp\nhot,125\n")
    text = json.dumps(spec(scenarios={"file": str(tmp_path / "corners.csv")}))
    assert (
        "only a study file on disk"
        in call("POST", f"{server.url}/v1/study-files", {"text": text}, 422)["detail"]
    )


@pytest.mark.slow
def test_signing_in_and_a_viewer_sees_no_controls(page, start_server):
    server, page.expected_errors = start_server(token="sesame"), ["401"]
    with Client(server.url, "sesame") as client:
        study, viewer = client.create_study(spec(8)), client.create_token("viewer")["token"]
        study.optimize(lambda job: job.x["x0"])

    def sign_in(token):
        expect(page.get_by_label("Token")).to_be_focused()
        page.keyboard.type(token)
        page.keyboard.press("Enter")

    page.goto(f"{server.url}/#study/{study.name}")
    sign_in("barley")
    expect(page.get_by_text("That token is not valid")).to_be_visible()
    sign_in(viewer)
    with page.expect_download() as download:
        press(page, "JSON Lines")
    assert len(download.value.path().read_text().splitlines()) == 8
    expect(page.get_by_role("button", name="Extend")).to_have_count(0)
    press(page, "Sign out")
    sign_in("sesame")
    expect(page.get_by_role("button", name="Extend")).to_be_visible()


@pytest.mark.slow
def test_a_front_is_drawn_and_listed_on_the_page_and_in_the_report(page, server, tmp_path):
    name = MARKUP.format("x")
    parameters = [{"name": name, "low": 0, "high": 1}]
    trade_off = {"measure": "std", "designs": 3}
    study = HttpStudy(
        server, simulations=300, parameters=parameters, scenarios=2, trade_off=trade_off, algorithm="auto"
    )
    study.post("/baselines", {"x": {name: 0.9}, "label": "<b>today</b>"}, 201)
    study.work(lambda job: job["x"][name] + (2 - job["x"][name]) * (2 * job["scenario"]["index"] - 1))
    with Client(server.url) as client:
        client.study(study.name).report(tmp_path / "report.html")

    for address in f"{server.url}/#study/{study.name}", (tmp_path / "report.html").as_uri():
        page.goto(address)
        front = page.get_by_role("region", name="Trade-off")
        expect(front.locator("th")).to_have_text(["Design", "mean value", "std of value", name, "Standing"])
        stds = front.locator("tbody td:nth-child(3)").all_inner_texts()
        assert list(map(float, stds)) == pytest.approx([2, 1.5, 1], abs=0.1)
        expect(front.locator(".textpoint")).to_have_text(["1", "2", "3", "<b>today</b>"])
        expect(page.get_by_role("region", name="Other designs")).to_be_hidden()


@pytest.mark.slow
def test_distinct_optima_are_listed(page, server):
    algorithm = {"name": "niching", "niches": 2, "population": 5}
    study = HttpStudy(server, simulations=250, parameters=floats(1), algorithm=algorithm)
    study.work(lambda job: (abs(job["x"]["x0"]) - 3) ** 2 + job["x"]["x0"] / 100)
    page.goto(f"{server.url}/#study/{study.name}")
    places = page.get_by_role("region", name="Other designs").locator("tbody td:nth-child(3)")
    expect(places).to_have_count(2)
    assert list(map(float, places.all_inner_texts())) == pytest.approx([-3, 3], abs=0.3)


@pytest.mark.slow
def test_a_model_s_slices_show_nominal_beside_robust(page, server):
    parameters = floats(2, tolerance={"half_width": 1})
    study = HttpStudy(server, simulations=20, parameters=parameters, algorithm="uniform")
    study.work()
    page.goto(f"{server.url}/#study/{study.name}")
    model = page.get_by_role("region", name="The model around the design")
    expect(model.locator("h3")).to_have_text(["x0", "x1"])
    draw_every_chart(page)
    expect(model).to_contain_text("nominal value (dashed)")
    expect(model.locator(".scatterlayer .trace")).to_have_count(8)  # two curves each, and their bands


@pytest.mark.slow
def test_what_does_not_hold_is_told_from_what_is_not_shown_yet(page, server, tmp_path):
    def marks():
        draw_every_chart(page)
        chart = page.get_by_role("region", name="Convergence").locator(".js-plotly-plot")
        return chart.evaluate("node => node.data.filter(trace => trace.x.length).map(trace => trace.name)")

    main, constraints = page.locator("main"), page.get_by_role("region", name="Constraints")
    study = HttpStudy(server, beam.beam(40))
    page.goto(f"{server.url}/#study/{study.name}")
    expect(main).to_contain_text("raise budget.simulations to 160 or more")
    while not study.get("/recommendation")["x"]:
        study.answer(study.ask(4)["jobs"], beam.simulate)
    expect(main).to_contain_text("It is not shown to hold yet")
    expect(main).not_to_contain_text(re.compile("feasible|does not hold|holds up"))

    study.work(beam.simulate, count=4)
    total = study.get("/recommendation")["extension"]["simulations"]
    expect(main).to_contain_text(f"stormproof extend {study.name} --url {server.url} --simulations {total}")
    expect(constraints).to_contain_text(re.compile(r"undecided.+99\.99683%"))
    assert ("undecided" in marks(), "does not hold" in marks()) == (True, False)
    press(page, "Extend")
    expect(page.get_by_label("Simulations in all")).to_have_value(str(total))
    press(page, "Save")
    expect(main).to_contain_text(f"of {total}")
    study.work(beam.simulate, count=16)
    expect(constraints).to_contain_text(re.compile(r"holds.+4\.\d\dimportance sampling.*Assumed by.+load"))
    expect(main).not_to_contain_text("not shown")

    scenario = MARKUP.format("scenario")
    thin = HttpStudy(
        server, beam.beam(120, widths=(10, 12), limit={"probability": 0.999999999}, scenarios=[scenario])
    )
    thin.work(beam.simulate, count=16)
    with Client(server.url) as client:
        client.study(thin.name).report(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(main).to_contain_text("No feasible design was found")
    expect(constraints).to_contain_text(re.compile(r"fails.+99\.9999999%"))
    expect(constraints).to_contain_text(scenario)
    expect(page.get_by_role("heading", name="Its outcomes")).to_be_visible()
    assert "does not hold" in marks()
