"""How verdicts look in a terminal: whether a design holds, on what evidence, and what would settle it."""

from typing import Any

from rich.console import RenderableType
from rich.padding import Padding
from rich.text import Text

from stormproof.cli.cells import cell, harmless, percent, table

Reply = dict[str, Any]

_STYLES = {"holds": "green", "fails": "red", "undecided": "yellow"}
_JOINT = "all together"
_SHOWN_INPUTS = 12


def verdict_of(judged: Reply) -> str:
    """Of a design or a finding. A server of an earlier release gives none."""
    return judged.get("verdict") or ("holds" if judged.get("feasible", judged.get("satisfied")) else "fails")


def title(status: Reply, best: Reply) -> Text:
    verdict, ended = verdict_of(best), status["state"] == "finished"
    if verdict == "holds":
        return Text("Design", "bold")
    if verdict == "fails" and status.get("algorithm") == "analysis":
        return Text("Design, which does not hold", "bold red")
    if verdict == "fails" and ended:
        return Text("No feasible design was found. The nearest is", "bold red")
    if verdict == "fails":
        return Text("Best design so far, which does not hold", "bold red")
    estimate = "it does" if best["promising"] else "it does not"
    subject = "Design" if ended else "Best design so far"
    return Text(f"{subject}, not shown to hold yet (by the best estimate {estimate})", "bold yellow")


def caveat(design: Reply) -> str:
    verdict = verdict_of(design)
    if verdict == "holds":
        return "" if design["verified"] else "not verified"
    return "does not hold" if verdict == "fails" else "not shown to hold yet"


def constraints(best: Reply) -> list[RenderableType]:
    findings = [(finding["output"], finding) for finding in best["constraints"]]
    findings += [(_JOINT, best["joint"])] if best["joint"] else []
    rows = table(["output", "limit", "value", "probability", "needs", "index", "verdict"], [])
    for name, finding in findings:
        rows.add_row(*_row(name, finding))
    for column in rows.columns[2:]:  # a number that is folded reads as another
        column.no_wrap = True
    judged = [(name, finding) for name, finding in findings if "method" in finding]
    notes = [_evidence(name, finding) for name, finding in judged]
    binding = [finding for _, finding in judged if finding.get("binding", True)]
    assumptions = [(finding["method"], finding["assumes"]) for finding in binding if finding["assumes"]]
    notes += [f"Assumed by {method}: {assumes}." for method, assumes in dict.fromkeys(assumptions)]
    return [rows, "", *(Padding(Text(harmless(note)), (0, 0, 0, 2), expand=False) for note in notes)]


def settling(best: Reply, target: str | None, afterwards: str = "") -> list[RenderableType]:
    """`target` is how a command names the study, if one can."""
    if not (needed := best.get("simulations_needed")):
        return []
    forecast = f"About {needed:,} more simulations would settle it"
    if not (extension := best["extension"]):
        return ["", f"{forecast}."]
    if target is None:
        totals = ", ".join(f"{rule}: {total}" for rule, total in extension.items())
        return ["", f"{forecast}. Set the budget to {{{totals}}} and run again."]
    options = " ".join(f"--{rule} {total}" for rule, total in extension.items())
    commands = filter(None, [f"stormproof extend {target} {options}", afterwards])
    # A command that is wrapped cannot be pasted.
    whole = (Text(f"  {harmless(command)}", no_wrap=True, overflow="ignore") for command in commands)
    return ["", f"{forecast}:", *whole]


def _row(name: str, finding: Reply) -> list[str | Text]:
    limit = ", ".join(f"{key} {finding[key]:g}" for key in ("min", "max") if finding.get(key) is not None)
    limit += f", tolerance {finding['tolerance']:g}" if finding.get("tolerance") else ""
    required, index = finding["required_probability"], finding.get("reliability_index")
    verdict = verdict_of(finding)
    return [
        cell(name),
        limit,
        cell(finding.get("value", "")),
        percent(finding["probability"]),
        percent(required) if required else "",
        "" if index is None else f"{index:.2f}",
        Text(verdict, _STYLES[verdict]) if finding.get("binding", True) else "",
    ]


def _evidence(name: str, finding: Reply) -> str:
    note = f"{name}: {finding['method']}"
    if finding["interval"]:
        note += ", interval {} to {}".format(*map(percent, finding["interval"]))
    if finding.get("entry") is not None:
        note += f"\n  decided by {name}[{finding['entry']}], counting from 0"
    if point := finding["failure_point"]:
        note += f"\n  most probable failure: {failure_inputs(point)}"
    return note


def failure_inputs(point: Reply) -> str:
    inputs = [f"{name}={cell(value)}" for part in ("environment", "x") for name, value in point[part].items()]
    if len(inputs) > _SHOWN_INPUTS:
        inputs[_SHOWN_INPUTS:] = [f"and {len(inputs) - _SHOWN_INPUTS:,} more; --json has them all"]
    return ", ".join(([f"scenario {point['scenario_name']}"] if point["scenario_name"] else []) + inputs)
