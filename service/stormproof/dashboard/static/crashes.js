// Where simulations fail: each kind of failure against the inputs that best separate it from the successes.
"use strict";

function crashesCard() {
  const [note, grid] = [el("p.muted"), el("div.panels.few")];
  return card("Where it crashes", [note, grid], ({ crashes: { failed, succeeded, sampled, groups } }) => {
    if (!groups.length) return false;
    refill(note, `${count(failed)} of ${plural(failed + succeeded, "simulation")} failed, shown as crosses.`, sampled && " The counts are scaled up from a sample.");
    groups.forEach(({ message, count: times, rule: found, axes }, index) => {
      const cell = grid.children[index] ?? grid.appendChild(el("div", el("h3"), el("div"), chartArea("Failed and successful simulations")));
      const [heading, notes, chart] = cell.children;
      refill(heading, badge(count(times), "bad"), " ", message);
      refill(notes, found.source ? [
        el("p", `Mostly where ${found.text} `, badge(`fitted rule, error ${errorShare(found.error)}`, "accent")),
        el("p.muted", `That covers ${wholePercent(found.caught)} of these failures, and ${wholePercent(found.false_alarms)} of the successes.`),
      ] : el("p.muted", `No rule: ${found.withheld}.`));
      chart.hidden = !axes.length;
      if (axes.length) plotCrashes(chart, axes, found.conditions);
    });
    [...grid.children].forEach((cell, index) => { cell.hidden = index >= groups.length; });
  }, { wide: true });
}

/** With one input, the failures and the successes each get a row. */
function plotCrashes(chart, axes, conditions) {
  const scatter = (row) => 0.5 * ((row * 0.618034) % 1) - 0.25; // so that equal values do not hide each other
  const scales = axes.map(({ input, failed, succeeded }) => {
    const names = [...new Set([...failed, ...succeeded])].sort();
    if (names.every((name) => typeof name === "number")) return { layout: axisTitle(input), place: (value) => value };
    return { layout: { ...axisTitle(input), ...namedAxis(names.map(String), 10) }, place: (value, row) => names.indexOf(value) + scatter(row) };
  });
  const trace = (outcome, level, marker) => ({
    x: axes[0][outcome].map(scales[0].place),
    y: axes[1] ? axes[1][outcome].map(scales[1].place) : axes[0][outcome].map((_, row) => level + scatter(row)),
    mode: "markers", marker, hoverinfo: "skip",
  });
  plot(chart, [trace("succeeded", 0, { size: 5, color: colour("faint") }), trace("failed", 1, { size: 6, symbol: "x", color: colour("bad") })], {
    height: axes[1] ? 240 : 160,
    xaxis: scales[0].layout,
    yaxis: scales[1]?.layout ?? namedAxis(["succeeded", "failed"]),
    shapes: conditions.filter(({ relation }) => relation !== "=").flatMap(({ input, value }) =>
      axes.flatMap((axis, index) => (axis.input === input ? [rule("xy"[index], value, "text")] : []))),
  });
}
