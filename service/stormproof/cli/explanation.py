"""How an explanation and a prediction look in a terminal."""

from collections.abc import Iterable

from rich.console import RenderableType
from rich.padding import Padding
from rich.text import Text

from stormproof.cli.cells import bars, cell, harmless, percent, span, table
from stormproof.cli.verdicts import Reply, failure_inputs

_BRIEF, _FULL = 3, 12  # entries of a list
_LEAST_SHARE = 0.005
_LARGEST_SIGMA = 7


def sections(found: Reply, full: bool) -> list[RenderableType]:
    """In brief, they leave out what the recommendation shows already."""
    if found["state"] == "failed":
        return ["", f"There is no explanation: {harmless(found['reason'])}."]
    most = _FULL if full else _BRIEF
    parts = [
        *_section("What drives it (shares of the variance, and of each failure)", _drivers(found, most)),
        *_section("How close it is", _closeness(found) if full else []),
        *_section("What each requirement costs (model)", _costs(found, 2 * most) if found["x"] else []),
        *_section("Where it crashes", _crashes(found["crashes"], most)),
    ]
    which = f"Explained after {found['results']:,} results" + (
        f", at {_design(found['x'])}" if found["x"] else ""
    )
    return (
        [*(["", _line(which, 0)] if full or not found["current"] else []), *parts, *_models(found)]
        if parts
        else []
    )


def prediction(reply: Reply, measure: str) -> list[RenderableType]:
    own = reply["measure"]
    value = _withheld(own) or f"{cell(own['value'])} (95% interval {span(own['interval'])})"
    rows = [[limit["name"], _needs(limit), _predicted(limit["predicted"])] for limit in reply["limits"]]
    limits: list[RenderableType] = ["", table(["limit", "needs", "predicted"], rows)] if rows else []
    return [
        Text("Predicted by the models, and not simulated", "bold"),
        _line(f"at {_design(reply['x'])}"),
        _line(f"{measure}: {value}"),
        *limits,
    ]


def _section(title: str, lines: list[RenderableType]) -> list[RenderableType]:
    return ["", Text(title, "bold"), *lines] if lines else []


def _line(text: str, indent: int = 2, style: str = "") -> RenderableType:
    return Padding(Text(harmless(text), style), (0, 0, 0, indent), expand=False)


def _withheld(part: Reply) -> str:
    return f"withheld, as {part['withheld']}" if part["withheld"] else ""


def _design(x: Reply) -> str:
    return _listed([f"{name}={cell(value)}" for name, value in x.items()], _FULL)


def _listed(entries: Iterable[str], most: int) -> str:
    entries = list(entries)
    return ", ".join(entries[:most]) + (f" and {len(entries) - most:,} more" if len(entries) > most else "")


def _drivers(found: Reply, most: int) -> list[RenderableType]:
    def driver(own: Reply) -> str:
        alone = f" ({own['first_order']:.0%} alone)" if own["total"] - own["first_order"] > 0.05 else ""
        members = _listed((f"{m['name']} {m['first_order']:.0%}" for m in own["members"]), most)
        return f"{_name(own)} {own['total']:.0%}{alone}" + (f" [{members}]" if members else "")

    def factor(own: Reply) -> str:
        return f"{own['direction'] or ''} {_name(own)} {own['share']:.0%}".lstrip()

    rows = []
    for output in found["outputs"]:
        part = output["drivers"]
        shown = _listed((driver(own) for own in part["inputs"] if own["total"] >= _LEAST_SHARE), most)
        if part["withheld"] or shown:
            rows.append([_output(output), _withheld(part) or shown, part["source"] or ""])
    for limit in found["limits"]:
        part = limit["failure"]
        factors = _listed((factor(own) for own in part["importance"] if own["share"] >= _LEAST_SHARE), most)
        scenarios = _listed((f"scenario {own['name']} {own['share']:.0%}" for own in part["scenarios"]), most)
        if factors or scenarios:
            rows.append([f"breaking {limit['name']}", "; ".join(filter(None, [factors, scenarios])), "model"])
    return [table(["", "inputs", "from"], rows)] if rows else []


def _output(own: Reply) -> str:
    return f"{own['name']} ({own['entry']} entry)" if own["entry"] else str(own["name"])


def _name(own: Reply) -> str:
    return str(own["name"].replace(", ", " + ") if own["kind"] == "correlated" else own["name"])


def _closeness(found: Reply) -> list[RenderableType]:
    rows, lines = [], []
    for output in found["outputs"]:
        own = output["distribution"]
        if own["withheld"]:
            lines.append(_line(f"{output['name']}: {_withheld(own)}"))
        elif own["std"]:
            shares = [sum(own["shares"][at : at + 2]) for at in range(0, len(own["shares"]), 2)]
            figures = (
                f"{number:.4g}" for number in (own["mean"], own["std"], own["edges"][0], own["edges"][-1])
            )
            mean, std, low, high = figures
            rows.append(
                [_output(output), mean, std, f"{low} {bars(shares, 0, max(shares))} {high}", own["source"]]
            )
    for limit in found["limits"]:
        lines.append(_line(f"{limit['name']} ({_needs(limit) or 'no requirement of its own'})"))
        if own := limit["simulated"]:
            chance = None if limit["hard"] else f"{percent(own['probability'])}{_sigma(own['sigma_level'])}"
            lines.append(_line(f"{own['method']}: {', '.join(filter(None, [own['verdict'], chance]))}", 4))
        lines.append(_line(f"model: {_predicted(limit['predicted'])}", 4))
        if point := limit["failure"]["point"]:
            lines.append(
                _line(f"most probable failure ({limit['failure']['source']}): {failure_inputs(point)}", 4)
            )
    return [*([table(["output", "mean", "std", "distribution", "from"], rows)] if rows else []), *lines]


def _needs(limit: Reply) -> str:
    required = limit["required_probability"]
    return "always" if limit["hard"] else percent(required) if required else ""


def _sigma(level: float | None) -> str:
    if level is None:
        return ""
    return f", {level:.2f} sigma" if abs(level) < _LARGEST_SIGMA else f", beyond {level:.0f} sigma"


def _predicted(own: Reply) -> str:
    if own["withheld"]:
        return _withheld(own)
    outlook = {"meets": "likely to hold", "misses": "likely to fail", "unclear": "too close to tell"}
    figures = [outlook[own["outlook"]]] if own["outlook"] else []
    if own["worst"] is not None:
        figures.append(f"at worst {cell(own['worst'])} ({span(own['worst_interval'])})")
    if own["probability"] is not None:
        ends = span(own["interval"], percent)
        doubt = f" ({ends})" if len(set(map(percent, own["interval"]))) > 1 else ""
        figures.append(f"{percent(own['probability'])}{doubt}{_sigma(own['sigma_level'])}")
    return ", ".join(figures)


def _costs(found: Reply, most: int) -> list[RenderableType]:
    costs = found["costs"]
    if costs["withheld"]:
        return [_line(_withheld(costs))]

    def effect(own: Reply) -> str:
        size, reach = abs(own["saving"]), own["interval"][1] - own["saving"]
        share = (
            f" ({100 * abs(own['share']):.2g}%)"
            if own["share"] is not None and abs(own["share"]) < 0.995
            else ""
        )
        return f"{'saves' if own['saving'] > 0 else 'costs'} {size:.3g} ± {reach:.1g}{share}"

    changes = costs["changes"]
    rows = [[own["action"], effect(own)] for own in changes if not (own["withheld"] or own["negligible"])]
    reference = f"From {cell(costs['reference_value'])}, the best measure nearby that meets the limits"
    lines = [_line(f"{reference}, at {_design(costs['reference_x'])}:")] if rows else []
    lines += [table(["change", "effect"], rows[:most])] if rows else []
    lines += [_line(f"and {len(rows) - most:,} smaller ones")] if len(rows) > most else []
    for kind, relaxes, words in (
        ("tolerance", True, "These tolerances could double for next to nothing"),
        ("probability", False, "These limits could fail ten times less often for next to nothing"),
        ("limit", True, "Moving these limits would save next to nothing"),
    ):
        free = (
            o["subject"] for o in changes if o["negligible"] and (o["kind"], o["relaxes"]) == (kind, relaxes)
        )
        lines += [_line(f"{words}: {names}.")] if (names := _listed(dict.fromkeys(free), most)) else []
    withheld = [own for own in changes if own["withheld"]]
    if most > 2 * _BRIEF:
        lines += [_line(f"{own['action']}: {_withheld(own)}", style="dim") for own in withheld[:most]]
    elif withheld:
        lines.append(_line(f"The models cannot tell for {len(withheld):,} of the changes.", style="dim"))
    return lines + ([_line(f"Held as they are: {_listed(costs['held'], most)}.")] if costs["held"] else [])


def _crashes(crashes: Reply, most: int) -> list[RenderableType]:
    lines = []
    for group in crashes["groups"][:most]:
        rule, about = group["rule"], "about " if crashes["sampled"] else ""
        lines.append(_line(f"{about}{group['count']:,} × {group['message']}"))
        where = _withheld(rule) or (
            f"where {rule['text']}: {rule['caught']:.0%} of these, and {rule['false_alarms']:.0%} of the "
            f"successes (cross-validated error {rule['error']:.0%})"
        )
        lines.append(_line(where, 4))
    return lines


def _models(found: Reply) -> list[RenderableType]:
    fitted = [(own["name"], own["model"]) for own in found["outputs"] if own["model"]]
    if not fitted:
        return []
    fitted.sort(key=lambda own: -own[1]["relative_error"])
    errors = (
        f"{name} {_error(own['relative_error'])}"
        + (" misclassified" if own["pass_or_fail"] else " with its noise" if own["noise"] else "")
        for name, own in fitted
    )
    note = f"Models of {fitted[0][1]['runs']:,} results. Cross-validated errors: {_listed(errors, _FULL)}."
    return ["", _line(note, 0, "dim")]


def _error(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}"
