// Whether the recommended design holds, on what evidence, and what would settle it.
"use strict";

const VERDICT_TONES = { holds: "good", fails: "bad", undecided: "warn" };

const isProven = (design) => design.verified && design.feasible;

/** What the study's design may truthfully be called. */
function designTitle(study) {
  const { x, verdict } = study.recommendation;
  if (isAnalysis(study)) return "The design";
  if (!x || verdict === "holds") return "Recommended design";
  return `${verdict === "fails" ? "Nearest" : "Best"} design ${study.state === "finished" ? "found" : "so far"}`;
}

function verdictNote(study) {
  const { state, recommendation: { verdict, promising } } = study;
  if (verdict === "holds") return null;
  if (verdict === "undecided") return el("p.warn", `It is not shown to hold yet. By the best estimate it ${promising ? "does" : "does not"}.`);
  if (isAnalysis(study)) return el("p.bad", "It does not hold.");
  return el("p.bad", state === "finished" ? "No feasible design was found. This is the nearest." : "The best design so far does not hold.");
}

function settling({ name, trade_off: second, objective, recommendation: best }) {
  const { extension } = best;
  const designs = second && second.output !== objective.output ? [best, ...best.alternatives] : [best];
  const needs = present(designs.map((design) => design.simulations_needed));
  if (!needs.length) return null;
  const forecast = `About ${count(needs.reduce((sum, more) => sum + more))} more simulations would settle ${designs.length > 1 ? "what is undecided" : "it"}`;
  if (!extension) return el("p", `${forecast}.`);
  const options = Object.entries(extension).map(([rule, total]) => `--${rule} ${total}`);
  const server = typeof serverUrl === "function" ? [`--url ${serverUrl()}`] : []; // a report has none
  return [el("p", `${forecast}:`), el("pre", ["stormproof extend", name, ...server, ...options].join(" "))];
}

function constraintsCard() {
  const body = el("div");
  return card("Constraints", body, ({ recommendation }) => {
    const findings = judged(recommendation);
    const binding = findings.filter((finding) => finding.binding !== false && finding.assumes);
    const assumptions = new Set(binding.map(({ method, assumes }) => `Assumed by ${method}: ${assumes}.`));
    refill(body, constraintTable(findings), [...assumptions].map((text) => el("p.muted", text)), failureTable(findings));
    return findings.length > 0;
  }, { wide: true });
}

const limitText = ({ min = null, max = null }) => present([min !== null && `≥ ${figure(min)}`, max !== null && `≤ ${figure(max)}`]).join(", ");

const limitName = (finding) => `${finding.output} ${limitText(finding)}`.trim();
const judged = ({ constraints, joint }) => present([constraints, joint && { ...joint, output: "all together" }]);

/** A design's verdict on the limit of this name, with its chance or its worst value. */
function verdictOn(design, name) {
  const finding = judged(design).find((own) => limitName(own) === name);
  const { verdict, binding, required_probability: required, probability, value } = finding ?? {};
  return finding && [binding !== false && badge(verdict, VERDICT_TONES[verdict]), " ",
    required ? [percent(probability), el("span.muted", `, needs ${percent(required)}`)] : figure(value, 4)];
}

function constraintTable(findings) {
  const headings = ["Constraint", "Verdict", "Limit", "Value", "Margin", "Probability", "Interval", "Needs", "Reliability index", "Method"];
  return sparseTable(headings, findings.map((finding) => [
    finding.output,
    finding.binding !== false && badge(finding.verdict, VERDICT_TONES[finding.verdict]),
    [limitText(finding), finding.tolerance > 0 && el("span.muted", `, within ${figure(finding.tolerance, 3)}`)],
    [figure(finding.value, 4), Number.isInteger(finding.entry) && el("span.muted", ` at entry ${finding.entry}`)],
    figure(finding.margin, 3),
    percent(finding.probability),
    finding.interval && span(finding.interval, percent),
    finding.required_probability && percent(finding.required_probability),
    finding.reliability_index?.toFixed(2),
    finding.method,
  ]));
}

const failureInputs = ({ scenario_name: scenario, environment, x }) =>
  [...(scenario === null ? [] : [["Scenario", scenario]]), ...Object.entries(environment), ...Object.entries(x)];

/** A row for each constraint that was seen to fail, and a column for each input. */
function failureTable(findings) {
  const failing = findings.filter((finding) => finding.failure_point);
  if (!failing.length) return null;
  return [
    el("h3", "Most probable failure points"),
    table(["Constraint", ...failureInputs(failing[0].failure_point).map(([name]) => name)],
      failing.map(({ output, failure_point: point }) => [output, ...failureInputs(point).map(([, value]) => valueText(value))])),
  ];
}
