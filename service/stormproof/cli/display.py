"""How studies look in a terminal."""

from rich.console import Console, Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.text import Text

from stormproof.cli import answer, verdicts
from stormproof.cli.answer import Reply
from stormproof.cli.cells import cell, table
from stormproof.cli.cells import harmless as harmless

output = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)

_STATE_STYLES = {"running": "cyan", "paused": "yellow", "finished": "green", "failed": "red"}


def show(renderable: RenderableType) -> None:
    output.print(renderable, crop=False)


def say(text: str) -> None:
    output.print(harmless(text), soft_wrap=True)


def note(text: str) -> None:
    errors.print(harmless(text), soft_wrap=True)


def _retries(status: Reply) -> int:
    """A server of an earlier release reports no `failures`."""
    return int(status.get("failures", {}).get("retries", 0))


def simulations_done(status: Reply) -> int:
    return int(status["counts"]["completed"] + status["counts"]["failed"] + _retries(status))


def _simulations(status: Reply) -> str:
    counts, budget = status["counts"], status["budget"].get("simulations")
    done = f"{simulations_done(status):,}" + (f" of {budget:,}" if budget else "")
    extras = {"failed": counts["failed"], "retried": _retries(status)}
    extras |= {key: status["used"][key] for key in ("imported", "retracted")}
    asides = ", ".join(f"{count:,} {kind}" for kind, count in extras.items() if count)
    return f"{done} simulations" + (f" ({asides})" if asides else "")


def headline(status: Reply) -> Text:
    state = Text(status["state"], _STATE_STYLES[status["state"]])
    reason = f": {harmless(status['reason'])}" if status["reason"] else ""
    return Text.assemble((status["name"], "bold"), " ", state, f" after {_simulations(status)}{reason}")


def progress_line(status: Reply, best: Reply) -> str:
    line = f"{_simulations(status)}, {status['counts']['running']:,} running"
    if isinstance(phase := status["progress"].get("phase"), str):
        line += f", {harmless(phase)}"
    if best["x"] is None:
        return line
    caveat = answer.caveat(best) and f" ({answer.caveat(best)})"
    return f"{line}; best so far: {answer.value_line(status, best)}{caveat}"


def progress_panel(status: Reply, best: Reply) -> RenderableType:
    shown = ", ".join(
        f"{key.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else cell(value)}"
        for key, value in status["progress"].items()
        if isinstance(value, int | float)
    )
    return Group(
        ProgressBar(status["budget"].get("simulations"), simulations_done(status), width=60),
        Text("\n" + progress_line(status, best)),
        Text(shown, "dim"),
    )


def report(status: Reply, best: Reply, target: str | None = None, afterwards: str = "") -> RenderableType:
    """`target` names the study in a command, and `afterwards` is the command that then simulates."""
    warnings = [Text(f"Warning: {harmless(text)}.", "yellow") for text in status.get("warnings", [])]
    if failures := status.get("failures", {}).get("summary"):
        warnings.append(Text(harmless(failures)))
    settling = verdicts.settling(best, target, afterwards)
    return Group(headline(status), *warnings, *answer.sections(status, best), *settling)


def token_table(tokens: list[Reply]) -> RenderableType:
    rows = [[t["id"], t["role"], t["study"] or "all", t["label"] or ""] for t in tokens]
    return table(["id", "role", "study", "label"], rows)


def study_table(studies: list[Reply]) -> RenderableType:
    if not studies:
        return "There are no studies yet. Add one with: stormproof create STUDY_FILE"
    rows = [[s["name"], s["state"], s["algorithm"], _simulations(s), s["counts"]["running"]] for s in studies]
    return table(["study", "state", "algorithm", "done", "running"], rows)
