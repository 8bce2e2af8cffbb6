"""The commands that look at and change studies."""

import json
import shlex
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Group
from typer import Argument, Option

from stormproof.cli import answer, display, explaining, explanation
from stormproof.cli.finding import found, names_a_file
from stormproof.cli.local_files import database_beside
from stormproof.cli.options import AsJson, Changes, Explain, StudyFile, Target, Token, Url
from stormproof_client import Client, SetupError, Study
from stormproof_client import cli as worker_cli

app = typer.Typer()

Assume = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="The value of an input that the results lack; may be repeated."),
]


@app.command()
def create(study_file: StudyFile, url: Url = None, token: Token = None) -> None:
    """Create a study on a server."""
    from stormproof_client.study_file import read_study_file

    with Client(url, token) as client:
        study = worker_cli.create(client, read_study_file(study_file)).status()
    display.say(
        f"{study['name']} is {study['state']}, with {study['algorithm']} ({study['algorithm_reason']})."
    )


@app.command("list")
def list_studies(url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """List a server's studies."""
    with Client(url, token) as client:
        studies = client.studies()
    if as_json:
        print(json.dumps(studies))
    else:
        display.show(display.study_table(studies))


@app.command()
def status(
    target: Target, url: Url = None, token: Token = None, as_json: AsJson = False, explain: Explain = None
) -> None:
    """Show a study's state and its best design."""
    file, named = _local_file(target, url), shlex.join([target, *(["--url", url] if url else [])])
    with found(target, url, token) as study:
        state, recommendation = study.status(), study.recommendation().raw
        if as_json:
            more = {"explanation": explaining.awaited(study, file)} if explain else {}
            print(json.dumps({**state, "recommendation": recommendation, **more}))
            return
        display.show(display.report(state, recommendation, named, f"stormproof run {named}" * bool(file)))
        if explain or (explain is None and state["state"] == "finished"):
            explaining.show(study, state, named, file, full=False, patient=bool(explain or file))


@app.command()
def explain(target: Target, url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """Say what drives the best design's risk, what each requirement costs, and where simulations crash."""
    with found(target, url, token) as study:
        reply = explaining.awaited(study, _local_file(target, url))
        if as_json:
            print(json.dumps(reply))
            return
        state = study.status()
    display.show(display.headline(state))
    if reply["state"] == "ready" and not reply["x"]:
        display.say("There is no design to explain yet.")
    display.show(Group(*explanation.sections(reply, full=True)))


@app.command("what-if")
def what_if(
    target: Target, values: Changes = None, url: Url = None, token: Token = None, as_json: AsJson = False
) -> None:
    """Predict the measure and the chances of the best design with some parameters changed."""
    with found(target, url, token) as study:
        state = study.status()
        reply = study.what_if(inputs(values or [], state["spec"]), wait=explaining.LONGEST_WAIT)
    if as_json:
        print(json.dumps(reply))
    elif not reply["x"]:
        raise SetupError(reply["reason"] or "there is no design with models yet; try again later")
    else:
        measure = answer.measure_name(state["spec"]["objective"], state["measure"])
        display.show(Group(*explanation.prediction(reply, measure)))
        pairs = (f"{name}={v if isinstance(v, str) else json.dumps(v)}" for name, v in reply["x"].items())
        command = shlex.join(
            ["stormproof", "evaluate", target, *pairs, "--extend", *(["--url", url] if url else [])]
        )
        display.say(f"\nTo simulate it: {command}")


def _local_file(target: str, url: str | None) -> Path | None:
    is_local = not url and names_a_file(target) and database_beside(Path(target)).exists()
    return Path(target) if is_local else None


@app.command()
def pause(target: Target, url: Url = None, token: Token = None) -> None:
    """Hand out no more jobs. Those that are running still count."""
    with found(target, url, token) as study:
        display.show(display.headline(study.pause()))


@app.command()
def resume(target: Target, url: Url = None, token: Token = None) -> None:
    """Go on with a paused or failed study."""
    with found(target, url, token) as study:
        display.show(display.headline(study.resume()))


@app.command()
def extend(
    target: Target,
    simulations: Annotated[int | None, Option(help="The new total.")] = None,
    seconds: Annotated[float | None, Option(help="The new total.")] = None,
    value: Annotated[float | None, Option("--target", help="The value that is good enough.")] = None,
    stall: Annotated[int | None, Option(help="Simulations without progress.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Change a study's budget. A finished study goes on from what it has learned."""
    budget = _given(simulations=simulations, seconds=seconds, target=value, stall=stall)
    if not budget:
        raise typer.BadParameter("give --simulations, --seconds, --target or --stall")
    with found(target, url, token) as study:
        display.show(display.headline(study.extend(**budget)))


@app.command()
def export(
    target: Target,
    file: Annotated[Path, Argument(help="Its suffix is the format: .csv, .tsv, .xlsx, .json or .jsonl.")],
    url: Url = None,
    token: Token = None,
) -> None:
    """Write a study's results to a file."""
    with found(target, url, token) as study:
        study.export(file)


@app.command()
def report(
    target: Target,
    file: Annotated[Path | None, Argument(help="NAME.html by default.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Write a study's findings as one HTML file, to send to a colleague."""
    with found(target, url, token) as study:
        file = file or Path(f"{study.name}.html")
        study.report(file)
    display.say(f"Wrote {file}.")


@app.command("import")
def import_results(
    target: Target,
    file: Annotated[Path, Argument(help="A table as text or xlsx, JSON or JSON Lines.")],
    column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HEADING",
            help="The column of one of the study's names, or of `status`; may be repeated.",
        ),
    ] = None,
    success: Annotated[
        list[str] | None, Option(metavar="VALUE", help="A status that means success; may be repeated.")
    ] = None,
    assume: Assume = None,
    sheet: Annotated[str | None, Option(help="Of a workbook with several tables.")] = None,
    decimal: Annotated[str | None, Option(help="'.' or ',', where the table does not show which.")] = None,
    encoding: Annotated[str | None, Option(help="Of a file in a code page, such as cp1250.")] = None,
    delimiter: Annotated[str | None, Option(help="Between columns, such as ';' or ' '.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Add earlier results as a warm start. They take no budget."""
    if decimal not in (None, ".", ","):
        raise typer.BadParameter("must be '.' or ','", param_hint="--decimal")
    with found(target, url, token, may_create=True) as study:
        reply = study.import_results(
            file,
            columns=_pairs(column or []),
            success=success or (),
            **_assuming(assume or [], study.status()["spec"]),
            **_given(sheet=sheet, decimal=decimal, encoding=encoding, delimiter=delimiter),
        )
    _say_counts(f"Imported {reply['imported']:,} results.", reply)


@app.command()
def retract(
    target: Target,
    jobs: Annotated[list[int] | None, Option("--job", help="A job's id; may be repeated.")] = None,
    first_job: int | None = None,
    last_job: int | None = None,
    since: Annotated[str | None, Option(help="Such as '2027-01-31 22:00', in local time.")] = None,
    until: str | None = None,
    worker: Annotated[str | None, Option(help="A worker's name, as in the export.")] = None,
    failed: Annotated[bool | None, Option("--failed/--succeeded")] = None,
    imported: Annotated[bool | None, Option("--imported/--simulated")] = None,
    note: Annotated[str | None, Option(help="Why, for the record.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Set aside the results that match every option given. The optimizer forgets them."""
    selection = _given(jobs=jobs, first_job=first_job, last_job=last_job, worker=worker, failed=failed)
    selection |= _given(since=_moment(since), until=_moment(until), imported=imported, note=note)
    with found(target, url, token) as study:
        display.say(f"Retracted {study.retract(**selection):,} results.")


@app.command()
def clone(
    target: Target,
    new: Annotated[str, Argument(help="The new study's name, or a study file with another name in it.")],
    assume: Assume = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Make a new study, perhaps with other bounds or scenarios, that keeps the results that still apply."""
    with found(target, url, token) as study:
        if names_a_file(new) or Path(new).is_file():
            reply = _clone_to_file(study, target, new, assume or [], url)
        else:
            reply = study.send_clone(new, **_assuming(assume or [], study.status()["spec"]))
    _say_counts(f"{reply['name']} starts with {reply['imported']:,} results.", reply)


def _clone_to_file(
    study: Study, target: str, file: str, assume: list[str], url: str | None
) -> dict[str, Any]:
    from stormproof_client.result_files.sending import send
    from stormproof_client.result_files.table import Results
    from stormproof_client.study_file import read_study_file

    new = read_study_file(file)
    keys = _assuming(assume, new.spec)
    is_file = names_a_file(target) and Path(target).is_file()
    if is_file and read_study_file(target).simulator != new.simulator:
        display.note("The two files have different simulators. The results apply only if those agree.")
    if url is None and is_file and database_beside(Path(target)).exists():
        # `run` will look for the copy beside the new file.
        with found(str(new.path), None, None, may_create=True) as local:
            reply = send(local, Results(study.results()), lenient=True, **keys)
            return reply | {"name": local.name, "imported": local.status()["used"]["imported"]}
    changes = dict.fromkeys(study.status()["spec"]) | new.spec  # what the file leaves out is removed
    return study.send_clone(str(changes.pop("name") or ""), **changes, **keys)


@app.command()
def evaluate(
    target: Target,
    values: Annotated[list[str], Argument(metavar="NAME=VALUE...", help="One for each parameter.")],
    label: Annotated[str, Option(help="What to call the design.")] = "baseline",
    samples: Annotated[int, Option(help="Where something is random.")] = 100,
    extend: Annotated[bool, Option("--extend", help="Add its simulations to the budget.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Have a design of your own simulated in full, to see it beside the recommendation."""
    with found(target, url, token, may_create=True) as study:
        study.evaluate(inputs(values, study.status()["spec"]), label, samples=samples, extend=extend)
    display.say(f"Submitted {label}. Once the workers have simulated it, `stormproof status` shows it.")


def _say_counts(headline: str, reply: dict[str, Any]) -> None:
    skipped = [f"Skipped {count:,} {reason}." for reason, count in reply["skipped"].items()]
    display.say("\n".join([headline, *skipped]))


def _pairs(arguments: list[str]) -> dict[str, str]:
    pairs = {}
    for argument in arguments:
        name, sign, text = argument.partition("=")
        if not sign or name in pairs:
            raise typer.BadParameter(f"{argument!r}: give each name once, with = and its value")
        pairs[name] = text
    return pairs


def inputs(arguments: list[str], spec: dict[str, Any]) -> dict[str, Any]:
    """Values by name. One that spells a choice stays text, even if it looks like a number."""
    listed = spec.get("parameters")
    entries = [entry for entry in listed if isinstance(entry, dict)] if isinstance(listed, list) else []
    choices = {entry.get("name"): entry.get("values") or [] for entry in entries}
    return {
        name: text if text in choices.get(name, []) else _typed(text)
        for name, text in _pairs(arguments).items()
    }


def _assuming(arguments: list[str], spec: dict[str, Any]) -> dict[str, Any]:
    """No key unless it is needed, as a server of an earlier release would refuse it."""
    return {"assume": inputs(arguments, spec)} if arguments else {}


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _moment(text: str | None) -> str | None:
    try:
        return text and datetime.fromisoformat(text).astimezone().isoformat()
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no time such as '2027-01-31 22:00'") from None


def _typed(text: str) -> Any:
    for read in json.loads, float:
        with suppress(ValueError):
            return read(text)
    return text
