"""How a recommendation looks in a terminal."""

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from stormproof.cli import verdicts
from stormproof.cli.cells import bars, cell, harmless, probability, span, table
from stormproof.cli.verdicts import Reply as Reply
from stormproof.cli.verdicts import caveat as caveat

_SHOWN_SCENARIOS, _SHOWN_PARAMETERS = 12, 6
_SHOWN_ELEMENTS = 250
_SLICE_WIDTH = 24


def sections(status: Reply, best: Reply) -> list[RenderableType]:
    if best["x"] is None:
        return ["There is no design to recommend yet.", *_baselines(status, best)]
    title = verdicts.title(status, best)
    parts: list[RenderableType] = ["", title, _design(best["x"])]
    parts += ["", Text.assemble((value_line(status, best), "bold"), f" ({_evidence(status, best)})")]
    if best["constraints"]:
        parts += ["", Text("Constraints", "bold"), *verdicts.constraints(best)]
    if best["scenarios"]:
        parts += ["", Text("Scenarios that decide it", "bold"), *_deciding_scenarios(status, best)]
    if best.get("slices"):
        parts += ["", Text("The model around it", "bold"), _slice_table(best["slices"])]
    if best.get("trade_off"):
        parts += ["", Text("Trade-off", "bold"), *_designs(status, best)]
    elif best.get("alternatives"):
        parts += ["", Text("Distinct designs", "bold"), *_designs(status, best)]
    return parts + _baselines(status, best)


def _design(x: Reply) -> Table:
    """Arrays are given in full, unless they would fill the screen."""
    entries = sum(len(value) for value in x.values() if isinstance(value, list))
    if entries <= _SHOWN_ELEMENTS:
        return table(["parameter", "value"], ((name, cell(value, entries)) for name, value in x.items()))
    return table(["parameter", "value (--json has every element)"], x.items())


def measure_name(objective: Reply, measure: str) -> str:
    if measure in ("yield", "radius"):
        return measure
    setting = next((f" {objective[key]:.15g}" for key in ("alpha", "k", "threshold") if key in objective), "")
    condition = "conditional " if objective.get("conditional") else ""
    return f"{condition}{measure}{setting} of {harmless(objective['output'])}"


def _name(status: Reply, best: Reply, objective: Reply, measure: str) -> str:
    certain = measure == "mean" and best["basis"] == "exact" and "scenarios" not in status["spec"]
    return harmless(objective["output"]) if certain else measure_name(objective, measure)


def value_line(status: Reply, best: Reply) -> str:
    name = _name(status, best, status["spec"]["objective"], status["measure"])
    return f"{name} = {_value(status, best['value'])}"


def _value(status: Reply, value: float | None) -> str:
    is_share = status["measure"] in ("yield", "probability") and value is not None
    return probability(value or 0.0) if is_share else cell(value)


def _evidence(status: Reply, best: Reply) -> str:
    sampled = best["interval"] and verdicts.verdict_of(best) == "undecided"  # only its limits are in doubt
    if not best["verified"] and not sampled:
        failures = f"; {best['failed']:,} of its simulations failed" if best["failed"] else ""
        return (
            "not verified, the truth may be worse" if best["basis"] == "bound" else "not verified"
        ) + failures
    if best["basis"] == "exact":
        return f"verified in all {best['simulations']:,} scenarios" if best["scenarios"] else "simulated"
    fresh = f"{best['simulations']:,} fresh samples" + (
        f", {best['failed']:,} more failed" if best["failed"] else ""
    )
    if best["basis"] == "bound":
        return f"the worst of {fresh}; the truth may be worse"
    if not best["interval"]:
        return f"from {fresh}"
    return f"95% interval {span(best['interval'], lambda end: _value(status, end))}, from {fresh}"


def _designs(status: Reply, best: Reply) -> list[RenderableType]:
    """The recommendation, then its alternatives."""
    objective, trade_off = status["spec"]["objective"], status["spec"].get("trade_off")
    names, measures = list(best["x"])[:_SHOWN_PARAMETERS], [_name(status, best, objective, status["measure"])]
    if trade_off:
        shared = {key: objective[key] for key in ("output", "conditional") if key in objective}
        measure = trade_off.get("measure") or status["trade_off_measure"]
        measures.append(_name(status, best, shared | trade_off, measure))

    def row(design: Reply) -> list[object]:
        figures = [_with_interval(finding) for finding in (design, design["trade_off"]) if finding]
        return [*(design["x"][name] for name in names), *figures, caveat(design)]

    more = len(best["x"]) - len(names)
    cut = [f"  and {more:,} more parameters; --json has them all"] if more else []
    return [table([*names, *measures, ""], map(row, [best, *best["alternatives"]])), *cut]


def _with_interval(finding: Reply) -> str:
    value, interval = finding["value"], finding["interval"]
    if interval is None or None in (value, *interval):
        return cell(value)
    return "{:.4g} ({:.4g} to {:.4g})".format(value, *interval)


def _slice_table(slices: list[Reply]) -> Table:
    """Each slice's robust prediction, as a row of bars from its least to its greatest."""

    def row(piece: Reply) -> list[str]:
        means = [mean for mean in piece["robust"]["mean"] if mean is not None] or [0.0]
        least, most = min(means), max(means)
        shown = means[:: -(-len(means) // _SLICE_WIDTH)]
        reach = span([piece["positions"][0], piece["positions"][-1]])
        return [piece["parameter"], reach, bars(shown, least, most), span([least, most])]

    return table(["parameter", "over", "predicted", ""], map(row, slices))


def _baselines(status: Reply, best: Reply) -> list[RenderableType]:
    def finding(baseline: Reply) -> str:
        if baseline["pending"]:
            return f"{baseline['pending']:,} simulations to go"
        if baseline["value"] is None:
            return "every simulation failed" if baseline["failed"] else "retracted; submit it again"
        flaw = "" if baseline["feasible"] else f", {caveat(baseline)}"
        if needed := baseline.get("simulations_needed"):
            flaw += f"; about {needed:,} samples would settle it"
        return f"{value_line(status, baseline)} ({_evidence(status, baseline)}){flaw}"

    lines = [f"  {harmless(baseline['label'])}: {finding(baseline)}" for baseline in best["baselines"]]
    return ["", Text("Compared with", "bold"), *lines] if lines else []


def _deciding_scenarios(status: Reply, best: Reply) -> list[RenderableType]:
    spec = status["spec"]
    parts = spec["objective"], spec.get("trade_off") or {}, *spec["constraints"]
    outputs = list(dict.fromkeys(part["output"] for part in parts if "output" in part))
    deciding = [s for s in best["scenarios"] if s["decides"] or not s["simulations"]] or best["scenarios"][:1]
    rows = [
        [s["name"], *(s["outputs"].get(name, "failed") for name in outputs), ", ".join(s["decides"])]
        for s in deciding[:_SHOWN_SCENARIOS]
    ]
    more = len(deciding) - len(rows)
    return [table(["scenario", *outputs, "decides"], rows), *([f"  and {more:,} more"] if more else [])]
