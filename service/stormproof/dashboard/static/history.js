// How a study got there: convergence, where the simulations went, the workers and their failures.
"use strict";

const line = (x, y, more = {}) => ({ x, y, mode: "lines", line: { color: colour("accent"), shape: "hv" }, hoverinfo: "x+y", ...more });

/** A card that a toggle redraws. */
function switchingCard(title, content, choices, draw, options = {}) {
  let study;
  const view = toggle(choices, () => draw(study, view));
  return card(title, content, (latest) => draw((study = latest), view), { ...options, tools: view.nodes });
}

function convergenceCard() {
  const chart = chartArea("The recommendation's value as the study went on");
  return switchingCard("Convergence", chart, ["simulations", "time"], (study, view) => {
    const moments = study.history.moments.filter((moment) => moment.value !== null);
    if (moments.length < 2 || isAnalysis(study)) return false;
    const [unit, size] = timeUnit(moments.at(-1).seconds);
    const x = (moment) => (view.value === "time" ? moment.seconds / size : moment.simulations);
    const values = moments.map((moment) => moment.value);
    const marks = (name, tone, symbol, wanted) => {
      const own = moments.filter((moment, i) => wanted(moment) && !(i && wanted(moments[i - 1]) && values[i - 1] === moment.value));
      return {
        name, x: own.map(x), y: own.map((moment) => moment.value), mode: "markers", hoverinfo: "x+y+name",
        marker: { color: colour(tone), symbol, size: 7 },
        error_y: errorBars(own, tone),
      };
    };
    const restarts = moments.filter((moment, i) => i && moment.numbers.restarts > moments[i - 1].numbers.restarts);
    plot(chart, [
      line(moments.map(x), values, { name: "best guess" }),
      marks("verified", "good", "circle", (moment) => moment.verified && moment.feasible),
      marks("does not hold", "bad", "x", (moment) => moment.verdict === "fails"),
      marks("undecided", "warn", "circle-open", (moment) => moment.verdict === "undecided" && moment.interval),
      // A running estimate is only the line, unless the estimate itself is past a limit.
      marks("estimated past a limit", "muted", "circle-open", (moment) => moment.verdict === "undecided" && !moment.interval && !moment.promising),
      { name: "restart", x: [null], y: [null], mode: "lines", line: rule("x", 0).line, visible: restarts.length > 0 },
    ], {
      showlegend: true,
      xaxis: axisTitle(view.value === "time" ? unit : "simulations"),
      yaxis: { ...axisTitle(measureName(study)), ...scaleFor(values) },
      shapes: restarts.map((moment) => rule("x", x(moment))),
    });
  });
}

function effortCard() {
  const [note, chart] = [el("p.muted"), chartArea("Simulations by scenario as the study went on")];
  return switchingCard("Where the simulations went", [note, chart], ["share", "probability"], (study, view) => {
    const { effort, probabilities, column_width: width, designs, simulations } = study.history;
    if (!effort.length) return false;
    const hasProbabilities = probabilities.some(Boolean);
    view.nodes.forEach((node) => { node.hidden = !hasProbabilities; });
    const inFull = designs * study.scenario_count;
    refill(note, !study.is_random && !study.used.imported && inFull > 1.5 * simulations &&
      `Its ${plural(designs, "design")} would have taken ${count(inFull)} simulations in every scenario; ` +
      `${percent(1 - simulations / inFull)} of those were saved.`);
    let known = null;
    const columns = view.value === "probability"
      ? probabilities.map((column) => (known = column ?? known))
      : effort.map((column) => column.map((runs) => runs / column.reduce((sum, more) => sum + more)));
    plot(chart, [{
      type: "heatmap",
      x: effort.map((_, column) => (column + 0.5) * width),
      z: study.bands.map((_, band) => columns.map((column) => column?.[band] ?? null)),
      text: study.bands.map((name) => effort.map(() => label(name, 80))),
      zmin: 0,
      colorscale: [[0, colour("page")], [0.3, colour("faint")], [1, colour("accent")]],
      colorbar: { thickness: 8, outlinewidth: 0, tickformat: ".0%" },
      hoverinfo: "text+z",
      zhoverformat: ".1%",
    }], {
      height: Math.min(120 + 30 * study.bands.length, 340),
      xaxis: { ...axisTitle("simulations"), showgrid: false },
      yaxis: { ...namedAxis(study.bands, 20), autorange: "reversed" },
    });
  });
}

function parametersCard() {
  const [note, grid] = [el("p.muted"), el("div.multiples")];
  return switchingCard("Parameters", [note, grid], ["over time", "slices"], (study, view) => {
    const { moments } = study.history;
    const best = study.recommendation;
    if (!moments.length || !best.x || isAnalysis(study)) return false;
    const parameters = study.parameters.slice(0, moments[0].design.length);
    const results = study.sample.filter((result) => result.value !== null);
    const values = results.map((result) => result.value);
    refill(note, view.value === "slices"
      ? `${study.objective.output} in a sample of the simulations, the later ones stronger. The line is the recommendation.`
      : "The recommended value against simulations, between its bounds.",
    parameters.length < study.parameters.length && ` These are the first ${parameters.length}.`);
    plotMultiples(grid, parameters.map((parameter, index) => {
      const { name, low, high, scale } = parameter;
      const options = low === undefined && parameter.values;
      const axis = options ? { ...namedAxis(options.map((option) => figure(option)), 6), range: [-0.5, options.length - 0.5] } : { type: scale };
      const panel = { title: name, note: boundNote(parameter, valueIn(best.x, parameter)) };
      const of = (entries) => entries.map((entry) => entry.design[index]);
      if (view.value === "slices") {
        const marker = { size: 5, color: colour("accent"), opacity: results.map((_, i) => 0.2 + (0.7 * i) / results.length) };
        return { ...panel, traces: [{ x: of(results), y: values, mode: "markers", marker, hoverinfo: "x+y" }],
          layout: { xaxis: axis, yaxis: scaleFor(values), shapes: [rule("x", of(moments).at(-1), "warn")], uirevision: "slices" } };
      }
      const x = moments.map((moment) => moment.simulations);
      const bound = (at) => line([x[0], x.at(-1)], [at, at], { line: rule("y", at).line, hoverinfo: "skip" });
      return { ...panel, traces: [line(x, of(moments)), ...(options ? [] : [bound(low), bound(high)])], layout: { yaxis: axis } };
    }));
  }, { wide: true });
}

const NUMBER_NAMES = {
  "trust-region": {
    regions: "regions begun",
    designs_begun: "designs of the front begun",
    designs_done: "designs of the front finished",
    attempts: "verifications begun",
    radius: "radius of the best region, as a share of each range",
    steps: "steps of the best region",
    model_error: "its model's error, as a share of the objective's spread",
  },
};

function numbersCard() {
  const grid = el("div.multiples");
  return card("The algorithm's own numbers", grid, (study) => {
    const { moments } = study.history;
    const series = Object.keys(moments.at(-1)?.numbers ?? {})
      .map((name) => [name, moments.filter((moment) => typeof moment.numbers[name] === "number")])
      .filter(([name, own]) => name !== "generation" && new Set(own.map((moment) => moment.numbers[name])).size > 1);
    plotMultiples(grid, series.map(([name, own]) => {
      const values = own.map((moment) => moment.numbers[name]);
      const traces = [line(own.map((moment) => moment.simulations), values)];
      return { title: NUMBER_NAMES[study.algorithm]?.[name] ?? name.replaceAll("_", " "), traces, layout: { yaxis: scaleFor(values) } };
    }));
    return series.length > 0;
  }, { wide: true });
}

/** Each stint with its row: a worker gets a row for each job that it ran at once. */
function inLanes(stints) {
  const lanes = [];
  const placed = [...stints].sort((a, b) => a.worker.localeCompare(b.worker) || a.start - b.start).map((stint) => {
    let lane = lanes.findIndex(({ worker, end }) => worker === stint.worker && end <= stint.start);
    if (lane < 0) lane = lanes.length;
    lanes[lane] = stint;
    return { ...stint, lane };
  });
  return { placed, workers: lanes.map((stint) => stint.worker) };
}

function workersCard() {
  const [note, chart, slow] = [el("p.muted"), chartArea("The latest jobs of each worker"), el("div")];
  return card("Workers", [note, chart, slow], ({ activity }) => {
    const { stints, busy, typical_seconds: typical, stragglers, waiting, idle, connected } = activity;
    if (!stints.length) return false;
    refill(note, connected > 0 && `${connected} connected. `, busy !== null && `Of late they were ${percent(busy)} busy. `, typical && `A job takes about ${duration(typical)}. `,
      waiting > 0 && `Some are idle because ${IDLE_REASONS[idle]}.`);
    refill(slow, stragglers.length > 0 && table(["Straggling job", "Worker", "Running for"],
      stragglers.map(({ job, worker, start, end }) => [job, worker, duration(end - start)])));
    const { placed, workers } = inLanes(stints);
    const last = Math.max(...stints.map((stint) => stint.end));
    const [unit, size] = timeUnit(last - Math.min(...stints.map((stint) => stint.start)));
    const firsts = [...new Set(workers)].map((worker) => workers.indexOf(worker));
    const ticks = firsts.filter((_, index) => index % Math.ceil(firsts.length / 14) === 0);
    plot(chart, Object.entries({ completed: "faint", running: "accent", failed: "bad" }).map(([state, tone]) => {
      const own = placed.filter((stint) => stint.state === state);
      return {
        name: state, type: "bar", orientation: "h", width: 0.8,
        y: own.map((stint) => stint.lane),
        base: own.map((stint) => (stint.start - last) / size),
        x: own.map((stint) => (stint.end - stint.start) / size),
        marker: { color: colour(tone), line: { color: colour("card"), width: workers.length > 40 ? 0 : 1 } },
        hovertext: own.map((stint) => `job ${stint.job}, ${duration(stint.end - stint.start)}`),
        hoverinfo: "text",
      };
    }), {
      height: Math.min(110 + 14 * workers.length, 320),
      barmode: "overlay",
      showlegend: true,
      xaxis: axisTitle(`${unit} before the latest`),
      yaxis: { tickvals: ticks, ticktext: ticks.map((lane) => label(workers[lane])), autorange: "reversed", showgrid: false },
    });
  }, { wide: true });
}

function failuresCard() {
  const body = el("div");
  return card("Failures", body, ({ history: { failures } }) => {
    refill(body, failures.map(({ kind, count: times, job, log }) =>
      el("details", el("summary", badge(count(times), "bad"), " ", kind), el("p.muted", `The latest, in job ${job}:`), el("pre", log))));
    return failures.length > 0;
  }, { wide: true });
}
