// Numbers, times and findings in words.
"use strict";

const STATE_TONES = { running: "accent", paused: "warn", finished: "good", failed: "bad" };

const count = (number) => number.toLocaleString("en-US");
/** Near 1 it keeps three digits of the rest, so that 4 sigma does not read as always. */
const shareDigits = (share) => (share > 0.99 && share < 1 ? Math.min(3 + Math.floor(-Math.log10(1 - share)), 15) : 3);
const percent = (share) => `${+(100 * share).toPrecision(shareDigits(share))}%`;
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const span = ([low, high], format = figure) => `${format(low)} to ${format(high)}`;
const sentence = (clause) => clause[0].toUpperCase() + clause.slice(1);
/** Such a study searched nothing, so its design is the user's own. */
const isAnalysis = (study) => study.algorithm === "analysis";
const done = (study) => study.counts.completed + study.counts.failed + study.failures.retries;

function figure(value, digits = 5) {
  if (typeof value !== "number") return typeof value === "string" ? value : JSON.stringify(value) ?? "";
  const size = Math.abs(value);
  if (Number.isSafeInteger(value) && size < 1e9) return String(value);
  return size < 1e-3 || size >= 1e6 ? value.toExponential(digits - 2) : String(+value.toPrecision(digits));
}

/** An interval to follow its value, unless its ends look alike. */
const bounds = (ends, format) => ends && format(ends[0]) !== format(ends[1]) && el("span.muted", ` (${span(ends, format)})`);

/** An element of an array is found in that array's list. */
const valueIn = (x, { name, array, index }) => (array === undefined ? x[name] : x[array][index]);
/** The names in a design, where an array counts once. */
const statedNames = ({ parameters }) => [...new Set(parameters.map(({ name, array }) => array ?? name))];

/** A parameter's value. A long list is summed up. */
function valueText(value, digits = 5) {
  if (!Array.isArray(value) || !value.every((entry) => typeof entry === "number")) return figure(value, digits);
  if (value.length <= 4) return `[${value.map((entry) => figure(entry, 4)).join(", ")}]`;
  return `${count(value.length)} values, ${span([Math.min(...value), Math.max(...value)], (end) => figure(end, 3))}`;
}

/** The largest unit of time that `seconds` holds two of, and its length. */
function timeUnit(seconds) {
  return [["days", 86400], ["hours", 3600], ["minutes", 60]].find(([, size]) => seconds >= 2 * size) ?? ["seconds", 1];
}

function duration(seconds) {
  const [unit, size] = timeUnit(seconds);
  return `${+(seconds / size).toPrecision(2)} ${unit}`.replace(/^(1 \w+)s$/, "$1");
}

function progressBar(study) {
  const { simulations, seconds } = study.budget;
  const share = Math.max(simulations ? done(study) / simulations : 0, seconds ? study.used.seconds / seconds : 0);
  return (simulations || seconds) && el("progress", { value: Math.min(share, 1), ariaLabel: "Budget used" });
}

const spending = (study) => count(done(study)) + (study.budget.simulations ? ` of ${count(study.budget.simulations)}` : "");

function measureName({ measure, objective, scenario_count, is_random }) {
  const { output, alpha, k, threshold, conditional } = objective;
  if (!scenario_count && !is_random) return output;
  return {
    worst: `worst ${output}`,
    worst_mean: `worst mean ${output}`,
    mean: `mean ${output}`,
    quantile: `${alpha} quantile of ${output}`,
    cvar: `mean ${output} in the worst ${percent(1 - alpha)}`,
    mean_std: `mean ${output}, worsened by ${k} std`,
    std: `std of ${output}`,
    probability: `chance that ${output} is worse than ${threshold}`,
    yield: "yield",
    radius: "radius, in tolerances",
  }[measure] + (conditional ? ", where constraints hold" : "");
}

/** The study with the trade-off for its objective. */
const counterpart = (study) => ({ ...study, measure: study.trade_off.measure, objective: study.trade_off });

/** −1 if more of the study's measure is better. */
const costSign = ({ objective, measure }) => (objective.direction === "maximize" && !["std", "probability"].includes(measure) ? -1 : 1);

const inOutputUnits = ({ measure }) => !["std", "probability", "yield", "radius"].includes(measure);

/** A value of the study's measure. */
const measured = (value, { measure }, digits = 5) =>
  figure(value, ["yield", "probability"].includes(measure) ? Math.max(digits, shareDigits(value)) : digits);

function standing(design) {
  if (design.verdict === "fails") return badge("does not hold", "bad");
  if (design.verdict === "undecided") return badge("not shown yet", "warn");
  if (!design.verdict) return null;
  return design.verified ? badge("verified", "good") : badge("not verified", "warn");
}

function intervalText(interval, study) {
  const [low, high] = interval.map((end) => measured(end, study));
  return `95% interval ${low === high ? "narrower than these digits" : `${low} to ${high}`}`;
}

function evidence(design, study) {
  const failures = design.failed ? ` ${plural(design.failed, "simulation")} of it failed.` : "";
  const sampled = design.interval && design.verdict === "undecided"; // only its limits are in doubt
  if (!design.verified && !sampled) return (design.basis === "bound" ? "The truth may be worse." : "A first estimate.") + failures;
  if (design.basis === "exact") return study.scenario_count ? `Simulated in ${plural(design.simulations, "scenario")}.` : "Simulated.";
  const samples = plural(design.simulations, "fresh sample");
  if (design.basis === "bound") return `The worst of ${samples}; the truth may be worse.${failures}`;
  if (!design.interval) return `From ${samples}.${failures}`;
  return `${intervalText(design.interval, study)}, from ${samples}.${failures}`;
}
