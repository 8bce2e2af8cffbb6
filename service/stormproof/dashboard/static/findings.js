// What a study has found: its headline figures, the design, and what limits it.
"use strict";

const IDLE_REASONS = {
  planning: "the optimizer is planning",
  awaiting_results: "the optimizer needs running jobs to end first",
  paused: "the study is paused",
  finished: "the study has ended",
};

/** The part of a study's page that the report shares. `explanation` is a node that is filled apart. */
function findingsView(tools, explanation, moreCards) {
  const [title, reason, tiles] = [el("div.row"), el("div"), el("div.tiles")];
  const answer = cardGroup(null,
    [frontCard(), designCard(), convergenceCard(), arraysCard(), constraintsCard(), alternativesCard(), outcomeCard(), modelCard()]);
  const run = cardGroup("The run", [effortCard(), failuresCard(), workersCard(), parametersCard(), numbersCard(), ...moreCards]);
  return {
    node: el("div", el("div.row", title, el("div.row.push", tools)), reason, tiles, answer.node, explanation, run.node),
    update(study) {
      const [summary, ...log] = (study.reason ?? "").split("\n");
      refill(title, el("h1", study.name), badge(study.state, STATE_TONES[study.state]));
      refill(reason,
        summary && el(study.state === "failed" ? "p.bad" : "p", sentence(summary)),
        log.length > 0 && el("pre", log.join("\n")),
        study.warnings.map((warning) => el("p.warn", `Warning: ${warning}.`)),
        study.failures.summary && el("p", study.failures.summary),
        el("p.muted", `${study.algorithm}: ${study.algorithm_reason}`));
      refill(tiles, headlines(study).map(([name, value, ...notes]) =>
        el("div.tile", el("p.muted", name), el("div.figure", value), notes)));
      [answer, run].forEach((group) => group.update(study));
    },
  };
}

const tileNote = (...parts) => el("p.muted", present(parts).join(", "));

/** Each tile is a name, a figure and its notes. */
function headlines(study) {
  const { recommendation: best, activity, counts, used } = study;
  const [headline, detail] = trend(study);
  return [
    [measureName(study), best.x ? [measured(best.value, study), " ", standing(best)] : "None yet",
      best.x && tileNote(evidence(best, study))],
    limitsTile(study),
    ["Simulations", spending(study), progressBar(study),
      tileNote(counts.failed > 0 && `${count(counts.failed)} failed`, used.imported > 0 && `${count(used.imported)} imported`,
        used.retracted > 0 && `${count(used.retracted)} retracted`, `in ${duration(used.seconds)}`,
        activity.seconds_left !== null && `about ${duration(activity.seconds_left)} left`)],
    study.trade_off ? frontTile(best) : !isAnalysis(study) && ["Still improving?", headline, tileNote(detail)],
    study.state !== "finished" && ["Jobs running", count(counts.running),
      tileNote(study.state === "running" && study.phase, counts.running > 0 && `on ${plural(activity.workers, "worker")}`,
        activity.waiting > 0 && `${count(activity.waiting)} more wanted, but ${IDLE_REASONS[activity.idle]}`,
        study.state === "running" && !counts.running && !activity.waiting && "no worker is asking for jobs")],
  ].filter(Boolean);
}

function limitsTile({ state, recommendation }) {
  const limits = judged(recommendation).filter((finding) => finding.binding !== false);
  const named = (verdict) => limits.filter((finding) => finding.verdict === verdict).map((finding) => finding.output);
  const listed = (verdict) => named(verdict).length > 0 && `${verdict}: ${named(verdict).slice(0, 3).join(", ")}${named(verdict).length > 3 ? " and more" : ""}`;
  return state === "finished" && limits.length > 0 &&
    ["Limits shown to hold", `${named("holds").length} of ${limits.length}`, tileNote(listed("fails")), tileNote(listed("undecided"))];
}

function frontTile(best) {
  const designs = best.x ? [best, ...best.alternatives] : [];
  return ["Designs on the front", count(designs.length), designs.length > 0 && tileNote(`${designs.filter(isProven).length} verified to hold`)];
}

/** How long ago the value last improved by more than a hundredth of its whole way, or than its interval. */
function trend(study) {
  const { history, recommendation: best } = study;
  const looksFeasible = ({ feasible, promising }) => feasible || promising;
  const moments = history.moments.filter((moment) => looksFeasible(moment) === looksFeasible(best));
  if (!best.x || moments.length < 4 || history.simulations < 20) return ["Too early to say"];
  const later = moments.slice(Math.floor(moments.length / 20));
  const noise = best.interval ? best.interval[1] - best.interval[0] : 0;
  const way = Math.abs(later[0].value - best.value);
  if (noise > way) return ["Cannot tell", "Its changes are smaller than its interval."];
  const matters = Math.max(way / 100, noise);
  const moved = moments.findLastIndex((moment) => costSign(study) * (moment.value - best.value) > matters);
  const quiet = history.simulations - (moments[moved + 1]?.simulations ?? history.simulations);
  const verdict = quiet > history.simulations / 2 ? "Not lately" : quiet > history.simulations / 5 ? "Slowly" : "Yes";
  return [verdict, quiet ? `The last gain of note was ${plural(quiet, "simulation")} ago.` : "It has just improved."];
}

function boundNote(parameter, value) {
  const place = parameter.low === undefined ? 0.5 : position(parameter, value);
  return place < 0.005 ? "at its lower bound" : place > 0.995 ? "at its upper bound" : null;
}

function designCard() {
  const body = el("div.design");
  return card(designTitle, body, (study) => {
    const best = study.recommendation;
    const designs = [best, ...best.baselines];
    if (!best.x) return refill(body, el("p.muted", "There is none yet."));
    const row = (parameter) => {
      const note = boundNote(parameter, valueIn(best.x, parameter));
      return [parameter.name, ...designs.map((design) => figure(valueIn(design.x, parameter), 6)),
        note ? badge(note, "warn") : el("span.muted", parameter.low === undefined ? "" : span([parameter.low, parameter.high]))];
    };
    const rows = [...study.parameters].sort((a, b) => ("array" in a) - ("array" in b)).map(row);
    const verdict = (design) => (design.pending ? `${design.pending} to go` : [measured(design.value, study), " ", standing(design)]);
    if (best.baselines.length) rows.unshift([measureName(study), ...designs.map(verdict), ""]);
    refill(body,
      verdictNote(study),
      table(["Parameter", "Value", ...best.baselines.map((baseline) => baseline.label), "Range"], rows),
      best.verdict === "undecided" && settling(study));
  });
}

/** An array reads best as a curve along its elements. */
function arraysCard() {
  const [note, grid] = [el("p.muted"), el("div.multiples")];
  return card("Arrays", [note, grid], (study) => {
    const best = study.recommendation;
    const numeric = study.parameters.filter(({ array, low }) => array !== undefined && low !== undefined);
    if (!best.x || !numeric.length) return false;
    refill(note, "The design's elements, between their bounds.", best.baselines.length > 0 && " Baselines are in orange.");
    plotMultiples(grid, statedNames({ parameters: numeric }).slice(0, 12).map((name) => {
      const elements = numeric.filter(({ array }) => array === name);
      const curve = (values, style, more) => line(values.map((_, index) => index), values, { line: { shape: "hvh", ...style }, ...more });
      return { title: name, layout: { height: 200, xaxis: axisTitle("element"), yaxis: { type: elements[0].scale } }, traces: [
        ...["low", "high"].map((bound) => curve(elements.map((element) => element[bound]), rule("y", 0).line, { hoverinfo: "skip" })),
        ...best.baselines.map((baseline) => curve(baseline.x[name], { color: colour("warn"), width: 1 }, { name: label(baseline.label), hoverinfo: "x+y+name" })),
        curve(best.x[name], { color: colour("accent") }),
      ] };
    }));
  }, { wide: true });
}

function outcomeCard() {
  const [note, chart] = [el("p.muted"), chartArea("The design's outcomes")];
  const picker = el("div.row");
  let study, view;
  const draw = () => {
    const best = study.recommendation;
    const outputs = best.scenarios.length ? [study.objective, ...best.constraints, study.trade_off ?? study.objective].map(({ output }) => output) : [];
    const isDecided = (output) => best.scenarios.some((scenario) => scenario.decides.includes(output));
    outputs.sort((a, b) => isDecided(b) - isDecided(a));
    const spread = best.percentiles[0] < best.percentiles.at(-1) && (study.is_random || best.scenarios.length < study.scenario_count);
    const choices = [...new Set([...outputs, ...(spread ? ["distribution"] : [])])];
    if (!choices.length) return false;
    if (isNews(picker, choices)) picker.replaceChildren(...(view = toggle(choices, draw)).nodes);
    picker.hidden = choices.length < 2;
    return outputs.includes(view.value) ? plotScenarios(chart, note, study, view.value) : plotDistribution(chart, note, study);
  };
  const title = ({ recommendation: best, is_random: random }) =>
    (best.scenarios.length && best.feasible && (best.verified || !random) ? "Why it holds up" : "Its outcomes");
  return card(title, [note, chart], (latest) => {
    study = latest;
    return draw();
  }, { tools: picker });
}

function plotScenarios(chart, note, study, output) {
  const best = study.recommendation;
  const constraints = best.constraints.filter((constraint) => constraint.output === output);
  const objective = study.measure !== "yield" && [study.objective, study.trade_off].find((own) => own?.output === output);
  const lowIsBad = objective ? objective.direction === "maximize" : constraints[0]?.max === null;
  const scenarios = best.scenarios.filter((scenario) => scenario.simulations)
    .sort((a, b) => (lowIsBad ? 1 : -1) * (a.outputs[output] - b.outputs[output]));
  const deciding = scenarios.filter((scenario) => scenario.decides.includes(output)).map((scenario) => scenario.name);
  const failed = best.scenarios.filter((scenario) => !scenario.simulations).map((scenario) => scenario.name);
  const some = (names) => names.slice(0, 5).join("; ") + (names.length > 5 ? " and more" : "");
  refill(note, deciding.length ? `Decided by ${some(deciding)}.` : "No scenario stands out.",
    failed.length > 0 && ` Failed in ${some(failed)}.`,
    best.scenarios.length < study.scenario_count && ` Showing ${scenarios.length} of ${count(study.scenario_count)}.`);
  const limits = constraints.flatMap(({ min, max }) => [min, max]).filter((limit) => limit !== null);
  plot(chart, [{
    x: scenarios.map((scenario) => scenario.outputs[output]),
    y: scenarios.map((_, place) => place),
    mode: "markers",
    marker: { size: 9, color: scenarios.map((scenario) => colour(scenario.decides.includes(output) ? "warn" : "accent")) },
    hovertext: scenarios.map((scenario) => label(scenario.name, 80)),
    hoverinfo: "text+x",
  }], {
    height: Math.min(120 + 30 * scenarios.length, 340),
    xaxis: axisTitle(study.is_random ? `${study.measure === "radius" ? "nominal" : "mean"} ${output}` : output),
    yaxis: { ...namedAxis(scenarios.map((scenario) => scenario.name), 20), autorange: "reversed", showgrid: true },
    shapes: limits.map((limit) => rule("x", limit, "bad")),
  });
}

function plotDistribution(chart, note, study) {
  const { percentiles, value } = study.recommendation;
  const inSameUnits = inOutputUnits(study);
  const counted = study.objective.conditional ? "outcomes that meet the constraints" : "outcomes";
  refill(note, `Nine in ten of its simulated ${counted} lie from ${span([percentiles[5], percentiles[95]])}.`,
    inSameUnits && " The line marks the reported value.");
  plot(chart, [{
    x: percentiles, y: percentiles.map((_, level) => level / 100), mode: "lines", fill: "tozeroy",
    line: { color: colour("accent"), shape: "hv" }, fillcolor: `${colour("accent")}22`, hoverinfo: "x+y",
  }], {
    xaxis: axisTitle(study.objective.output),
    yaxis: { ...axisTitle("share at or below"), tickformat: ".0%" },
    shapes: inSameUnits ? [rule("x", value, "warn")] : [],
  });
}
