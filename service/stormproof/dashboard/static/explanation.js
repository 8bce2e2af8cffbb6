// Why the design behaves as it does: how close it is to its limits, what drives it, and what each limit costs.
"use strict";

const SHOWN_INPUTS = 8;
const SHOWN_PANELS = 24;
const OUTLOOKS = { meets: ["should meet it", "good"], misses: ["should miss it", "bad"], unclear: ["too close to tell", "warn"] };

/** `whatIf` is passed on to `whatIfCard`. */
function explanationView(whatIf) {
  const group = cardGroup("Explanation", [closenessCard(), driversCard(), costsCard(), whatIfCard(whatIf), crashesCard(), modelsCard()]);
  const note = el("div.apart", { hidden: true });
  group.node.hidden = true;
  group.node.firstChild.after(note);
  return {
    node: group.node,
    update(study, explanation) {
      const { x, current, results } = explanation;
      const moved = JSON.stringify(x) !== JSON.stringify(study.recommendation.x);
      note.hidden = !x || current;
      refill(note, el(moved ? "p.warn" : "p.muted", `This rests on the first ${plural(results, "result")}`, moved && ", and is of the design that led then", "."));
      group.update({ ...explanation, study });
    },
  };
}

/** Says where a part comes from. A model's mark carries the worst cross-validated error among those `outputs`. */
function sourceMark({ source }, outputs = []) {
  return source && (source === "model" ? badge(`from a model${errorOf(outputs)}`, "accent") : badge("from simulations", "muted"));
}

function errorOf(outputs) {
  const errors = present(outputs.map((output) => output.model?.relative_error));
  const noise = outputs.some((output) => output.model?.noise) ? " with the noise" : "";
  return errors.length ? `, error ${errorShare(Math.max(...errors))}${noise}` : "";
}

const errorShare = (share) => (share < 0.001 ? "under 0.1%" : `${+(100 * share).toPrecision(2)}%`);
const wholePercent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);
const withheld = (part) => part.withheld && el("p.muted", `Withheld: ${part.withheld}.`);
/** Of a series, a limit is about one entry. */
const entryFor = ({ min, max }) => (min === null ? "largest" : max === null ? "smallest" : "nearest");
const outputName = ({ name, entry }) => [name, entry && el("span.muted", `, its ${entry === "nearest" ? "entry nearest to a limit" : `${entry} entry`}`)];
const outputsOf = (limit, outputs) => outputs.filter(({ name }) => limit.output === null || name === limit.output);
const panels = (nodes) => el("div.panels", nodes);
const cutShort = (all) => all.length > SHOWN_PANELS && el("p.muted", `These are the first ${SHOWN_PANELS} of ${count(all.length)}.`);

/** Rows of a name, the segments of its bar, and its figure. */
const bars = (rows) => el("div.bars", rows.map(([name, segments, text]) => [el("span", name), track(...segments), el("span", text)]));

function modelsCard() {
  const body = el("div");
  return card(({ no_model: none }) => (none ? "Why there are no models" : "The models behind this"), body, ({ state, reason, outputs, no_model: none, x, study }) => {
    if (state === "pending") return done(study) + study.used.imported > 0 && refill(body, el("p.muted", "Their first fit is still under way."));
    if (state === "failed") return refill(body, el("p.bad", `${sentence(reason)}.`));
    if (!x) return false;
    const fitted = outputs.filter((output) => output.model);
    refill(body, none && el("p", `${sentence(none)}.`),
      fitted.length > 0 && [
        el("p.muted", "A prediction is no verdict, and its interval is about 95%. Each error is cross-validated: every run near the design was predicted from the others."),
        sparseTable(["Output", "Runs", "Error", "Of their spread", "Noise"], fitted.map(({ model, ...output }) => [outputName(output), count(model.runs),
          model.pass_or_fail ? `${errorShare(model.error)} misclassified` : figure(model.error, 3),
          !model.pass_or_fail && errorShare(model.relative_error), model.noise !== null && figure(model.noise, 3)])),
      ]);
  }, { wide: true });
}

function closenessCard() {
  const [grid, cut] = [el("div.panels.few"), el("div")];
  return card(({ limits }) => (limits.length ? "How close it is" : "How it varies"), [grid, cut], ({ outputs, limits }) => {
    const limitsOf = (output) => limits.filter((limit) => limit.output === output.name && (!output.entry || output.entry === entryFor(limit)));
    const varies = ({ distribution: { edges, withheld: reason } }) => reason || edges[0] < edges.at(-1);
    if (!outputs.some(varies)) return false;
    const worth = outputs.filter((output) => varies(output) || limitsOf(output).length).sort((a, b) => Math.sign(limitsOf(b).length) - Math.sign(limitsOf(a).length));
    const together = limits.filter((limit) => limit.output === null).map((limit) => ({ limit }));
    const cells = [...worth.slice(0, SHOWN_PANELS), ...together];
    cells.forEach((output, index) => {
      const cell = grid.children[index] ?? grid.appendChild(el("div", el("h3"), chartArea(""), el("div")));
      const [heading, chart, notes] = cell.children;
      const { name, distribution, limit } = output;
      refill(heading, limit ? limit.name : [outputName(output), " ", sourceMark(distribution, [output])]);
      refill(notes, distribution && [withheld(distribution), distribution.source && el("p.muted", spreadText(distribution),
        output.entry === "nearest" && " Entries near the lower limit are mirrored to beside the upper one.")],
        (limit ? [limit] : limitsOf(output)).map((own) => limitNotes(own, outputs)));
      chart.hidden = !distribution?.source || !varies(output);
      chart.ariaLabel = `The distribution of ${name}`;
      if (!chart.hidden) plotHistogram(chart, distribution, limitsOf(output));
    });
    [...grid.children].forEach((cell, index) => { cell.hidden = index >= cells.length; });
    refill(cut, cutShort(worth));
  }, { wide: true });
}

const spreadText = ({ mean, std, simulations }) =>
  (std ? `Mean ${figure(mean, 4)}, standard deviation ${figure(std, 3)}` : `Always ${figure(mean, 4)}`) + (simulations ? `, in ${plural(simulations, "simulation")}.` : ".");

function plotHistogram(chart, { edges, shares }, limits) {
  const ends = present(limits.map(({ min, max }) => [min, max]));
  const [least, most] = [Math.min(edges[0], ...ends), Math.max(edges.at(-1), ...ends)];
  const range = [least - 0.06 * (most - least), most + 0.06 * (most - least)];
  const beyond = (x0, x1) => ({ type: "rect", layer: "below", x0, x1, yref: "paper", y0: 0, y1: 1, line: { width: 0 }, fillcolor: `${colour("bad")}1c` });
  plot(chart, [{
    x: edges.flatMap((edge) => [edge, edge]), y: [0, ...shares.flatMap((share, bin) => Array(2).fill(share / (edges[bin + 1] - edges[bin]))), 0],
    mode: "lines", fill: "tozeroy", line: { color: colour("accent"), width: 1.5 }, fillcolor: `${colour("accent")}44`, hoverinfo: "x",
  }], {
    height: 140,
    xaxis: { range, showgrid: false, ticks: "outside", tickcolor: colour("line") },
    yaxis: { visible: false, rangemode: "tozero" },
    shapes: limits.flatMap(({ min, max }) => present([min !== null && [beyond(range[0], min), rule("x", min, "bad")], max !== null && [beyond(max, range[1]), rule("x", max, "bad")]])),
  });
}

const sigmaText = (level) => level !== null && `, ${Math.abs(level) > 7 ? `beyond ${7 * Math.sign(level)}` : level.toFixed(2)}\u00a0sigma`;
const chanceText = (probability) => (probability > 1 - 1e-9 ? "over 99.9999999%" : probability < 1e-9 ? "under 0.0000001%" : percent(probability));

/** What the models expect of a limit, in words. */
function predictionText({ probability, interval, sigma_level: sigma, worst, worst_interval: reach }) {
  if (worst !== null) return [`${figure(worst, 4)} at worst`, bounds(reach, (end) => figure(end, 4))];
  return [chanceText(probability), bounds(interval, chanceText), sigmaText(sigma)];
}

function limitNotes(limit, outputs) {
  const { name, required_probability: required, hard, simulated, predicted, failure } = limit;
  const need = hard ? " always" : required && `, at ${percent(required)}`;
  return [
    el("p", name, need, " ", (hard || required) && (simulated ? badge(simulated.verdict, VERDICT_TONES[simulated.verdict]) : badge("no verdict yet", "warn"))),
    simulated?.probability != null && !hard && el("p", el("span.muted", `By ${simulated.method}: `), percent(simulated.probability), sigmaText(simulated.sigma_level)),
    predicted.source ? el("p", el("span.muted", `By the model${errorOf(outputsOf(limit, outputs))}: `), predictionText(predicted)) : el("p.muted", `No prediction: ${predicted.withheld}.`),
    failure.point && el("details", el("summary", "Its most probable failure point"), sourceMark(failure, outputsOf(limit, outputs)),
      table(["Input", "Value"], failureInputs(failure.point).map(([input, value]) => [input, valueText(value)]))),
  ];
}

const inputName = ({ name, kind }) => [name, kind === "tolerance" && el("span.muted", " tolerance")];

function driversCard() {
  const body = el("div");
  return card("What drives it", body, ({ outputs, limits }) => {
    const varying = outputs.filter(({ drivers }) => drivers.withheld || drivers.inputs.length);
    const failing = limits.filter(({ failure }) => failure.withheld || failure.importance.length || failure.scenarios.length);
    if (!varying.length) return false;
    refill(body,
      varying.some(({ drivers }) => drivers.source) && el("p.muted", "Each input's share of an output's variance (Sobol indices): solid on its own, and faint through its interactions."),
      panels(varying.slice(0, SHOWN_PANELS).map(variancePanel)), cutShort(varying),
      failing.length > 0 && [failing.some(({ failure }) => failure.source) &&
        el("p.muted.apart", "Each input's share in breaking a limit (importance factors), and which way it does so."),
        panels(failing.slice(0, SHOWN_PANELS).map((limit) => failurePanel(limit, outputs))), cutShort(failing)]);
  }, { wide: true });
}

const theRest = (inputs) => inputs.length > SHOWN_INPUTS && el("p.muted", `And ${count(inputs.length - SHOWN_INPUTS)} smaller ones.`);

function variancePanel(output) {
  const { drivers } = output;
  const rows = drivers.inputs.slice(0, SHOWN_INPUTS).flatMap((input) => [
    [inputName(input), [[0, input.total, "faint"], [0, Math.min(input.first_order, input.total), "accent"]], wholePercent(input.total)],
    ...input.members.slice(0, 4).map(({ name, first_order: share }) => [el("span.muted.member", name), [[0, share, "muted"]], el("span.muted", wholePercent(share))]),
  ]);
  return el("div", el("h3", outputName(output), " ", sourceMark(drivers, [output])), withheld(drivers), bars(rows), theRest(drivers.inputs));
}

function failurePanel(limit, outputs) {
  const { failure } = limit;
  const row = (name, share) => [name, [[0, share, "warn"]], wholePercent(share)];
  return el("div", el("h3", limit.name, " ", sourceMark(failure, outputsOf(limit, outputs))), withheld(failure),
    bars(failure.importance.slice(0, SHOWN_INPUTS).map((input) =>
      row([inputName(input), input.direction && input.share >= 0.005 && el("span.muted", `, when ${input.direction}`)], input.share))),
    theRest(failure.importance),
    failure.scenarios.length > 0 && [el("p.muted", "The scenarios that it fails in:"), bars(failure.scenarios.slice(0, 5).map(({ name, share }) => row(name, share)))]);
}

function costsCard() {
  const [body, mark] = [el("div"), el("span")];
  return card("What each requirement costs", body, ({ costs, outputs, limits, x, study }) => {
    if (!x || (costs.source ? !costs.changes.length : !limits.length && !study.random_inputs)) return false;
    const given = costs.changes.filter((change) => change.source);
    const [free, large] = [given.filter((change) => change.negligible), given.filter((change) => !change.negligible)];
    const savings = large.map((change) => change.saving);
    const [least, most] = [Math.min(0, ...savings), Math.max(0, ...savings)];
    const at = (saving) => (saving - least) / (most - least || 1);
    const size = (saving) => figure(+Math.abs(saving).toPrecision(3), 4);
    const list = (title, changes, text) => changes.length > 0 && el("details", { open: changes.length <= 4 },
      el("summary", `${title} (${changes.length})`), el("ul", changes.map((change) => el("li", text(change)))));
    refill(mark, sourceMark(costs, outputs));
    refill(body, withheld(costs),
      costs.source && el("p.muted", `The change in ${measureName(study)} from ${measured(costs.reference_value, study, 4)}, the models' best, `,
        "once the design is optimized again. Each is for one change alone.", costs.held.length > 0 && ` These stay as they are: ${costs.held.join(", ")}.`),
      large.length > 0 && el("div.scroll", { tabIndex: 0 }, bars(large.map(({ action, saving, share, interval }) => [
        sentence(action), [[at(Math.min(saving, 0)), at(Math.max(saving, 0)), saving > 0 ? "good" : "bad"]],
        [saving < 0 ? "costs " : costSign(study) > 0 ? "saves " : "gains ", share === null ? size(saving) : `${+Math.abs(100 * share).toPrecision(2)}%`,
          el("span.muted.detail", ` (${present([share !== null && size(saving), interval && `± ${figure(+((interval[1] - interval[0]) / 2).toPrecision(1), 2)}`]).join(" ")})`)],
      ]))),
      list("Makes next to no difference", free, (change) => sentence(change.action)),
      list("Withheld", costs.changes.filter((change) => change.withheld), (change) => `${sentence(change.action)}: ${change.withheld}`));
  }, { wide: true, tools: mark });
}
