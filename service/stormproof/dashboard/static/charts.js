// Drawing with plotly, in the page's colours.
"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** plotly reads some HTML in labels, so users' text must pass through here. */
function label(text, longest = 26) {
  const short = text.length > longest ? `${text.slice(0, longest - 1)}…` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

const chartArea = (description) => el("div", { role: "img", ariaLabel: description });
const axisTitle = (text) => ({ title: { text: label(text, 44), standoff: 8 } });

/** An axis of names, by position, since two names may be alike once shortened. */
const namedAxis = (names, most = 26) => {
  const places = names.map((_, place) => place).filter((place) => place % Math.ceil(names.length / most) === 0);
  return { tickvals: places, ticktext: places.map((place) => label(names[place])), showgrid: false };
};

const rule = (axis, at, tone = "muted") => ({
  type: "line",
  layer: "below",
  line: { color: colour(tone), width: 1, dash: "dot" },
  ...(axis === "x" ? { x0: at, x1: at, yref: "paper", y0: 0, y1: 1 } : { y0: at, y1: at, xref: "paper", x0: 0, x1: 1 }),
});

/** The intervals of findings that have a `value` and perhaps an `interval`. */
function errorBars(findings, tone) {
  const reach = (end) => findings.map(({ value, interval }) => (interval ? Math.abs(interval[end] - value) : 0));
  return { visible: findings.some(({ interval }) => interval), array: reach(1), arrayminus: reach(0), color: colour(tone) };
}

// A page has dozens of charts, so each is drawn only once it nears the screen.
const undrawn = new Map();
const nearScreen = new Set();
const chartWatcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    nearScreen[isIntersecting ? "add" : "delete"](target);
    if (isIntersecting) drawPending(target);
  }
}, { rootMargin: "200px" });
const widthWatcher = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target.data && target.clientWidth) Plotly.relayout(target, { width: target.clientWidth });
  }
});
// plotly is large, so a live page shows its text without waiting for it.
const chartsReady = new Promise((resolve) => {
  if (window.Plotly) resolve();
  for (const event of ["load", "error"]) document.getElementById("plotly")?.addEventListener(event, resolve);
}).then(() => nearScreen.forEach(drawPending));
addEventListener("beforeprint", () => [...undrawn.keys()].forEach(drawPending));

function drawPending(node) {
  if (!window.Plotly || !undrawn.has(node) || !node.clientWidth) return;
  const [traces, layout] = undrawn.get(node);
  Plotly.react(node, traces, { ...layout, width: node.clientWidth }, { displayModeBar: false });
  undrawn.delete(node);
}

function plot(node, traces, { xaxis, yaxis, height = 280, ...rest } = {}) {
  const axis = { gridcolor: colour("line"), linecolor: colour("line"), zeroline: false, automargin: true, exponentformat: "e" };
  const layout = {
    height,
    margin: { l: 8, r: 8, t: 8, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("muted"), family: "system-ui, sans-serif", size: 11 },
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    uirevision: JSON.stringify(xaxis?.title ?? ""),
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...rest,
  };
  if (!isNews(node, [traces, layout])) return;
  node.style.height = `${height}px`;
  undrawn.set(node, [traces, layout]);
  chartWatcher.observe(node);
  widthWatcher.observe(node);
  if (nearScreen.has(node)) drawPending(node);
}

function forgetCharts() {
  chartWatcher.disconnect();
  widthWatcher.disconnect();
  undrawn.clear();
  nearScreen.clear();
  document.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
}

/** A grid of small charts. Each panel is `{title, note, traces, layout}`. */
function plotMultiples(grid, panels) {
  panels.forEach(({ title, note, traces, layout }, index) => {
    const cell = grid.children[index] ?? grid.appendChild(el("div", el("h3"), chartArea(title)));
    refill(cell.firstChild, title, note && [" ", badge(note, "warn")]);
    plot(cell.lastChild, traces, { height: 150, ...layout });
  });
  [...grid.children].forEach((cell, index) => { cell.hidden = index >= panels.length; });
}

/** A logarithmic axis shows convergence best, where the values allow it. */
function scaleFor(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  return least > 0 && most > 100 * least ? { type: "log", dtick: Math.ceil(Math.log10(most / least) / 5) } : { type: "linear" };
}
