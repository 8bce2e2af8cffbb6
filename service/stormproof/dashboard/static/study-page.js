// A live study: its findings, its controls and its results.
"use strict";

const PAGE_SIZE = 15;

function studyPage(grant, name, refreshNow) {
  const path = `studies/${encodeURIComponent(name)}`;
  const controls = grant.role === "admin" ? studyControls(path, refreshNow) : null;
  const view = findingsView(controls?.nodes, [...(grant.role === "viewer" ? [] : [workerCard()]), resultsCard(path, name)]);
  return {
    title: name,
    node: el("div", controls?.error, view.node),
    async refresh() {
      const study = await api(`${path}/overview`);
      controls?.update(study);
      view.update(study);
    },
  };
}

function studyControls(path, refreshNow) {
  const error = errorPlace();
  const change = (body) => api(path, "PATCH", body).then(refreshNow);
  let study;
  // One button for both, so that the focus stays on it.
  const pause = button("Pause", reporting(error, () => change({ state: study.state === "running" ? "paused" : "running" })));

  const fields = Object.fromEntries(["simulations", "seconds", "stall"].map((rule) =>
    [rule, el("input", { type: "number", min: 0, step: rule === "seconds" ? "any" : 1 })]));
  const captions = { simulations: "Simulations in all", seconds: "Seconds in all", stall: "Simulations without progress" };
  const extension = dialog("Extend the budget", "Save",
    Object.entries(fields).map(([rule, field]) => el("label", captions[rule], field)),
    () => change({ budget: Object.fromEntries(Object.entries(fields).map(([rule, { value }]) => [rule, value ? +value : null])) }));
  const extend = button("Extend", () => {
    Object.entries(fields).forEach(([rule, field]) => { field.value = study.recommendation.extension?.[rule] ?? study.budget[rule] ?? ""; });
    extension.showModal();
  });

  const confirmation = dialog("Stop the study?", "Stop it",
    el("p", "Running jobs are cancelled, and the design is not verified any further. Every result is kept."),
    () => change({ state: "finished" }));
  const stop = button("Stop", () => confirmation.showModal());
  return {
    error,
    nodes: [pause, extend, stop, extension, confirmation],
    update(latest) {
      study = latest;
      pause.textContent = study.state === "running" ? "Pause" : "Resume";
      pause.hidden = stop.hidden = study.state === "finished";
    },
  };
}

function dialog(title, verb, content, action) {
  const error = errorPlace();
  const onsubmit = reporting(error, () => action().then(() => node.close()));
  const node = el("dialog", { ariaLabel: title }, el("form", { onsubmit }, el("h2", title), content, error,
    el("div.row", el("button.primary", verb), button("Cancel", () => node.close()))));
  return node;
}

function workerCard() {
  const command = el("pre");
  const copy = button("Copy", async () => {
    getSelection().selectAllChildren(command);
    // Over plain HTTP there is no clipboard, and the selection has to do.
    await navigator.clipboard?.writeText(command.textContent).catch(() => {});
  });
  const hint = el("p.muted", "Run this wherever your study file and simulator are.", "Stormproof-Token" in credentials() && " Set STORMPROOF_TOKEN there.");
  command.textContent = `stormproof work study.yaml --url ${serverUrl()} --workers 4`;
  return card("Add workers", [hint, command], (study) => study.state !== "finished", { wide: true, tools: copy });
}

function resultsCard(path, name) {
  const [body, error] = [el("div"), errorPlace()];
  let study, until = null; // the cursor after the page's last result; null follows the latest
  const load = reporting(error, async () => {
    const end = until ?? study.last_result;
    [newer.disabled, older.disabled] = [until === null, end <= PAGE_SIZE];
    if (!isNews(error, end)) return;
    const { results } = await api(`${path}/results?after=${Math.max(end - PAGE_SIZE, 0)}&limit=${Math.min(end, PAGE_SIZE)}`);
    refill(body, resultTable(results.reverse(), study));
  });
  const turn = (pages) => () => {
    until = (until ?? study.last_result) + pages * PAGE_SIZE;
    if (until >= study.last_result) until = null;
    load();
  };
  const [newer, older] = [button("Newer", turn(1)), button("Older", turn(-1))];
  const downloads = [["CSV", "results.csv"], ["JSON Lines", "results.jsonl"], ["Report", "report.html"]].map(([text, file]) =>
    button(text, reporting(error, () => download(`${path}/${file}`, `${name}.${file.split(".")[1]}`))));
  return card("Results", [error, body, el("div.row", newer, older)], (latest) => {
    study = latest;
    return study.last_result > 0 && Boolean(load());
  }, { wide: true, tools: [el("span.muted", "Download"), downloads] });
}

function resultTable(results, study) {
  const parameters = study.parameters.slice(0, 30).map((parameter) => parameter.name);
  const outputs = [...new Set([study.objective.output, ...results.flatMap((result) => Object.keys(result.outputs ?? {}))])].slice(0, 12);
  const scenario = (cell) => (study.scenario_count ? [cell] : []);
  const failures = results.some((result) => result.error !== null);
  const error = (cell) => (failures ? [cell] : []);
  return table(["Job", ...scenario("Scenario"), ...outputs, ...error("Error"), ...parameters, "Purpose", "Worker"], results.map((result) => [
    result.job,
    ...scenario(result.scenario?.name),
    ...outputs.map((output) => figure(result.outputs?.[output])),
    ...error(el("span.bad", { title: result.error ?? "" }, result.error)),
    ...parameters.map((parameter) => figure(result.x[parameter])),
    result.purpose,
    result.worker,
  ]));
}
