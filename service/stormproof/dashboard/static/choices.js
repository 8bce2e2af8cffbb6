// What else could be chosen: other designs, a front of them, and what a model expects around the recommended one.
"use strict";

const withInterval = ({ value, interval }, of) =>
  [measured(value, of, 4), bounds(interval, (end) => measured(end, of, 4))];

const tradeOffName = (study) => measureName(counterpart(study));

/** In the order of the objective, which the recommendation heads only if no better design is undecided. */
const inOrder = (study) => {
  const [best, sign] = [study.recommendation, costSign(study)];
  const ahead = study.trade_off ? best.alternatives.filter((other) => !other.feasible && sign * (other.value - best.value) < 0) : [];
  return [...ahead, best, ...best.alternatives.filter((other) => !ahead.includes(other))];
};

/** The recommendation and its alternatives, numbered as they are in a front's chart. */
function designTable(study) {
  const best = study.recommendation;
  const names = statedNames(study);
  const second = (cell) => (study.trade_off ? [cell()] : []);
  const limits = [...new Set([best, ...best.alternatives].flatMap(judged).map(limitName))].slice(0, 6);
  return table(["Design", measureName(study), ...second(() => tradeOffName(study)), ...names, "Standing", ...limits],
    inOrder(study).map((design, place) => [
      [place + 1, design === best && best.feasible && [" ", badge("recommended", "accent")]],
      withInterval(design, study),
      ...second(() => withInterval(design.trade_off, study.trade_off)),
      ...names.map((name) => valueText(design.x[name])),
      standing(design),
      ...limits.map((name) => verdictOn(design, name)),
    ]));
}

function alternativesCard() {
  const body = el("div");
  return card("Other designs", body, (study) => {
    if (study.trade_off || !study.recommendation.alternatives.length) return false;
    refill(body, el("p.muted", "Distinct optima, the best first."), designTable(study));
  }, { wide: true });
}

function frontCard() {
  const [note, chart, list] = [el("p.muted"), chartArea("The designs of the front, by both measures"), el("div")];
  return card("Trade-off", [note, chart, list], (study) => {
    const best = study.recommendation;
    if (!best.trade_off) return false;
    const front = inOrder(study);
    const baselines = best.baselines.filter((baseline) => baseline.trade_off);
    refill(note, front.length > 1
      ? `From the best design by ${measureName(study)} to the best by ${tradeOffName(study)}. Each gains in one what it loses in the other.`
      : study.state === "running" ? "The front has one design so far." : "No design was found that gains in one measure by losing in the other.",
    best.interval && " The bars are 95% intervals.", front.some((design) => !isProven(design)) && " Hollow marks are not verified to hold.");
    refill(list, designTable(study), best.feasible && settling(study));
    plot(chart, [
      frontTrace(front, front.map((_, place) => String(place + 1)), "accent", { mode: "lines+markers+text" }),
      frontTrace(baselines, baselines.map((baseline) => label(baseline.label)), "warn", { mode: "markers+text" }),
    ], { height: 340, xaxis: axisTitle(measureName(study)), yaxis: axisTitle(tradeOffName(study)), margin: { l: 8, r: 24, t: 20, b: 8 } });
  }, { wide: true });
}

function frontTrace(designs, text, tone, more) {
  const seconds = designs.map((design) => design.trade_off);
  const bars = (findings) => ({ ...errorBars(findings, "faint"), thickness: 2, width: 0 });
  return {
    x: designs.map((design) => design.value), y: seconds.map((second) => second.value),
    error_x: bars(designs), error_y: bars(seconds),
    text, textposition: "top right", textfont: { color: colour("text") }, cliponaxis: false, hoverinfo: "text+x+y",
    marker: { size: 9, color: colour(tone), symbol: designs.map((design) => (isProven(design) ? "circle" : "circle-open")) }, line: { color: colour(tone), width: 1, dash: "dot" },
    ...more,
  };
}

/** A curve of a slice: its band, then its line. */
function curveTraces(positions, { mean, low, high }, tone, dash) {
  const outline = { x: [...positions, ...[...positions].reverse()], y: [...high, ...[...low].reverse()] };
  return [
    { ...outline, mode: "none", fill: "toself", fillcolor: `${colour(tone)}2a`, hoverinfo: "skip" },
    { x: positions, y: mean, mode: "lines", line: { color: colour(tone), width: 2, dash }, hoverinfo: "x+y" },
  ];
}

function modelCard() {
  const [note, grid] = [el("p.muted"), el("div.multiples")];
  return card("The model around the design", [note, grid], (study) => {
    const { slices, x } = study.recommendation;
    if (!slices.length) return false;
    const both = slices.some(({ nominal, robust }) => nominal.mean.length > 0 && String(nominal.mean) !== String(robust.mean));
    refill(note, "The predicted ", el("span.accent", measureName(study)), both && ` (solid) and nominal ${study.objective.output} (dashed)`,
      " as one parameter moves, with 95% bands. The upright line is the recommendation.");
    const named = (wanted) => study.parameters.find(({ name }) => name === wanted);
    plotMultiples(grid, slices.map(({ parameter, positions, nominal, robust }) => ({
      title: parameter,
      traces: [...(both ? curveTraces(positions, nominal, "muted", "dash") : []), ...curveTraces(positions, robust, "accent", "solid")],
      layout: {
        height: 200,
        xaxis: { type: named(parameter).scale },
        shapes: [{ ...rule("x", valueIn(x, named(parameter)), "warn"), layer: "above" }],
      },
    })));
  }, { wide: true });
}
