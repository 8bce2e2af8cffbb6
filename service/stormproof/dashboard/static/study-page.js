// A live study: its findings, their explanation and its results.
"use strict";

const PAGE_SIZE = 15;
const MODEL_WAIT_SECONDS = 30;

function studyPage(grant, name, refreshNow) {
  const path = `studies/${encodeURIComponent(name)}`;
  const controls = grant.role === "admin" ? studyControls(grant, path, refreshNow) : null;
  const explanation = explanationView({
    predict: (x) => api(`${path}/what-if?wait=${MODEL_WAIT_SECONDS}`, "POST", { x }),
    simulate: controls?.simulate,
  });
  const view = findingsView(controls?.nodes, explanation.node, [
    ...(grant.role === "viewer" ? [] : [workerCard()]), resultsCard(path, name), definitionCard(() => api(`${path}/definition`))]);
  let study, explained = null, asking = false;

  /** The models may take a while to fit, so the page does not wait for them. */
  async function explain() {
    if (asking) return;
    asking = true;
    try {
      await chartsReady; // where the server shares this machine, a fit would slow the opening
      for (const wait of [0, MODEL_WAIT_SECONDS]) {
        explained = await api(`${path}/explanation?wait=${wait}`);
        if (view.node.isConnected) explanation.update(study, explained);
        if (!explained.refreshing || !view.node.isConnected) break;
      }
    } catch (error) {
      if (!(error instanceof Refusal || isOffline(error))) throw error; // the page's own refresh tells of those
    } finally {
      asking = false;
    }
  }

  return {
    title: name,
    node: el("div", cloneNote(name), controls?.error, view.node),
    async refresh() {
      study = await api(`${path}/overview`);
      controls?.update(study);
      view.update(study);
      if (explained) explanation.update(study, explained);
      explain();
    },
  };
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
  const parameters = statedNames(study).slice(0, 30);
  const outputs = [...new Set([study.objective.output, ...results.flatMap((result) => Object.keys(result.outputs ?? {}))])].slice(0, 12);
  const scenario = (cell) => (study.scenario_count ? [cell] : []);
  const failures = results.some((result) => result.error !== null);
  const error = (cell) => (failures ? [cell] : []);
  return table(["Job", ...scenario("Scenario"), ...outputs, ...error("Error"), ...parameters, "Purpose", "Worker"], results.map((result) => [
    result.job,
    ...scenario(result.scenario?.name),
    ...outputs.map((output) => valueText(result.outputs?.[output])),
    ...error(el("span.bad", { title: result.error ?? "" }, result.error)),
    ...parameters.map((parameter) => valueText(result.x[parameter])),
    result.purpose,
    result.worker,
  ]));
}
