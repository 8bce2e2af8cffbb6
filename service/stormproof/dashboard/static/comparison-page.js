// Several studies side by side: their answers, their progress, and where their definitions differ.
"use strict";

const SERIES_TONES = ["accent", "warn", "good", "bad", "muted", "text"];
const MOST_COMPARED = SERIES_TONES.length;

function comparisonPage(names) {
  const paths = [...new Set(names)].slice(0, MOST_COMPARED).map((name) => `studies/${encodeURIComponent(name)}`);
  const cards = cardGroup(null, [answersCard(), comparedFrontsCard(), comparedProgressCard(), differencesCard()]);
  let definitions;
  return {
    title: "Comparison",
    node: el("div.comparison", el("h1", "Comparison"), cards.node),
    async refresh() {
      const studies = await Promise.all(paths.map((path) => api(`${path}/overview`)));
      const budgets = JSON.stringify(studies.map((study) => study.budget));
      if (definitions?.budgets !== budgets) definitions = { budgets, all: await Promise.all(paths.map((path) => api(`${path}/definition`))) };
      cards.update(studies.map((study, index) => ({ ...study, sections: definitions.all[index].sections })));
    },
  };
}

const agree = (studies, of) => new Set(studies.map(of)).size === 1;
const union = (studies, of) => [...new Set(studies.flatMap(of))];
const sameMeasure = (studies) => agree(studies, (study) => `${measureName(study)} ${study.objective.direction}`);

function answersCard() {
  const body = el("div");
  return card("Answers", body, (studies) => {
    const row = (name, cell) => [el("span.muted", name), ...studies.map(cell)];
    const ofDesign = (name, cell) => row(name, (study) => study.recommendation.x && cell(study.recommendation, study));
    refill(body, !sameMeasure(studies) && el("p.warn", "These studies measure different things, so their values do not compare."),
      table(["", ...studies.map(studyLink)], [
        row("State", (study) => badge(study.state, STATE_TONES[study.state])),
        row("Algorithm", (study) => study.algorithm),
        row("Simulations", (study) => [spending(study), study.used.imported > 0 && `, and ${count(study.used.imported)} imported`]),
        ...union(studies, measureName).map((name) => ofDesign(name, (best, study) => measureName(study) === name && withInterval(best, study))),
        ofDesign("Standing", standing),
        ...union(studies, (study) => judged(study.recommendation).map(limitName)).map((name) => ofDesign(name, (best) => verdictOn(best, name))),
        ...union(studies, statedNames).map((name) =>
          ofDesign(name, ({ x }) => Object.hasOwn(x, name) && valueText(x[name], 6))),
      ]));
  }, { wide: true });
}

function comparedProgressCard() {
  const chart = chartArea("Each study's value as it went on");
  return card("Convergence", [el("p.muted", "Each study's own estimates, while its design looked feasible."), chart], (studies) => {
    const series = studies.map((study) => study.history.moments.filter((moment) => moment.value !== null && (moment.feasible || moment.promising)));
    if (!sameMeasure(studies) || !series.some((moments) => moments.length > 1)) return false;
    plot(chart, series.map((moments, index) => line(moments.map((moment) => moment.simulations), moments.map((moment) => moment.value),
      { name: label(studies[index].name), line: { color: colour(SERIES_TONES[index]), shape: "hv" }, hoverinfo: "x+y+name" })), {
      showlegend: true,
      xaxis: axisTitle("simulations"),
      yaxis: { ...axisTitle(measureName(studies[0])), ...scaleFor(series.flat().map((moment) => moment.value)) },
    });
  });
}

function comparedFrontsCard() {
  const chart = chartArea("Each study's front");
  return card("Fronts", chart, (studies) => {
    const fronts = studies.filter((study) => study.recommendation.trade_off);
    if (!fronts.length || !sameMeasure(fronts) || !agree(fronts, tradeOffName)) return false;
    plot(chart, fronts.map((study) =>
      frontTrace(inOrder(study), [], SERIES_TONES[studies.indexOf(study)], { name: label(study.name), mode: "lines+markers", hoverinfo: "x+y+name" })),
    { showlegend: true, xaxis: axisTitle(measureName(fronts[0])), yaxis: axisTitle(tradeOffName(fronts[0])) });
  });
}

function differencesCard() {
  const body = el("div");
  return card("Where their definitions differ", body, (studies) => {
    const keys = union(studies, (study) => Object.keys(study.sections)).filter((key) => key !== "name");
    const differing = keys.filter((key) => !agree(studies, (study) => study.sections[key]));
    const unseen = keys.filter((key) => !differing.includes(key) && studies[0].sections[key].startsWith("#"));
    const lines = (study, key) => study.sections[key]?.split("\n") ?? [];
    const own = (study, key) => lines(study, key).filter((text) => !studies.every((other) => lines(other, key).includes(text)));
    const cell = (study, key) => (study.sections[key]
      ? el("pre", own(study, key).map((text) => text.replace(`${key}:`, "").trim()).filter(Boolean).join("\n") || "only what the others have too")
      : el("span.muted", "not set"));
    refill(body, differing.length
      ? table(["", ...studies.map((study) => study.name)], differing.map((key) => [el("span.muted", key), ...studies.map((study) => cell(study, key))]))
      : el("p.muted", "Nowhere."),
    unseen.length > 0 && el("p.muted", `Too long to compare: ${unseen.join(", ")}.`));
  }, { wide: true });
}
