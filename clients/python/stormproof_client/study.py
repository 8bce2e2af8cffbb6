"""A study on a server: steer it, work on it, read its answer.

The readers and writers of files are imported where they are used, because their patterns are slow to compile.
"""

from __future__ import annotations

import importlib
import logging
import os
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from stormproof_client.connection import TIMEOUT_SECONDS
from stormproof_client.errors import SetupError
from stormproof_client.job import Job
from stormproof_client.leases.backoff import Backoff
from stormproof_client.open_job import OpenJob, open_jobs
from stormproof_client.results import plain
from stormproof_client.routes import BULK_SECONDS, MAX_BATCH, StudyRoutes, warned
from stormproof_client.simulators.function import FunctionSimulator
from stormproof_client.worker import Worker

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recommendation:
    """The best design so far. `x` is None until there is one; `raw` is the server's whole reply."""

    x: dict[str, Any] | None
    value: float | None
    interval: list[float] | None
    verified: bool
    feasible: bool | None
    scenarios: list[dict[str, Any]] = field(repr=False)
    constraints: list[dict[str, Any]] = field(repr=False)
    baselines: list[dict[str, Any]] = field(repr=False)
    raw: dict[str, Any] = field(repr=False)
    alternatives: list[Recommendation] = field(repr=False, default_factory=list)
    """Further designs worth a look: other optima, or the rest of a front."""
    slices: list[dict[str, Any]] = field(repr=False, default_factory=list)
    """The algorithm's model along each parameter, if it has one."""
    trade_off: dict[str, Any] | None = None
    """The `value` and `interval` by a trade-off's second output or measure."""
    verdict: str | None = None
    """`holds`, `fails` or `undecided`. Each of `constraints` has its own, with the evidence."""
    promising: bool = False
    """Undecided, but feasible by the best estimate."""
    simulations_needed: int | None = None
    """About how many more would settle an `undecided`."""
    extension: dict[str, int] | None = None
    """The budget that gives a finished study those: `study.extend(**best.extension)`."""
    joint: dict[str, Any] | None = field(repr=False, default=None)

    @classmethod
    def from_reply(cls, reply: dict[str, Any]) -> Recommendation:
        return cls(
            x=reply.get("x"),
            value=reply.get("value"),
            interval=reply.get("interval"),
            verified=bool(reply.get("verified")),
            feasible=reply.get("feasible"),
            scenarios=reply.get("scenarios") or [],
            constraints=reply.get("constraints") or [],
            baselines=reply.get("baselines") or [],
            raw=reply,
            alternatives=[cls.from_reply(other) for other in reply.get("alternatives") or []],
            slices=reply.get("slices") or [],
            trade_off=reply.get("trade_off"),
            verdict=reply.get("verdict"),
            promising=bool(reply.get("promising")),
            simulations_needed=reply.get("simulations_needed"),
            extension=reply.get("extension"),
            joint=reply.get("joint"),
        )


class Study(StudyRoutes):
    """Get one from `Client.create_study` or `Client.study`."""

    def __repr__(self) -> str:
        return f"<Study {self.name} at {self.connection.url}>"

    def update(self, **patch: Any) -> dict[str, Any]:
        """Change `state`, or keys of `budget` or `jobs`. Returns the new status."""
        status = self._request("PATCH", body=patch, repeatable=True)
        return warned(status) if "budget" in patch else status

    def pause(self) -> dict[str, Any]:
        return self.update(state="paused")

    def resume(self) -> dict[str, Any]:
        return self.update(state="running")

    def finish(self) -> dict[str, Any]:
        return self.update(state="finished")

    def extend(self, **budget: Any) -> dict[str, Any]:
        """Set new totals, as in `extend(simulations=2000)`. This reopens a finished study."""
        return self.update(budget=budget)

    def delete(self) -> None:
        self._request("DELETE")

    def results(self, page_size: int = MAX_BATCH) -> Iterator[dict[str, Any]]:
        """One row for each counted job, fetched a page at a time."""
        query = {"limit": page_size}
        while True:
            page = self._request("GET", f"/results?{urlencode(query)}")
            yield from page["results"]
            if page["next"] is None:
                return
            query["after"] = page["next"]

    def dataframe(self) -> Any:
        """The results as a pandas DataFrame, with the columns of the CSV export."""
        from stormproof_client.result_layout import Layout

        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise SetupError("dataframe() needs pandas; install it, or use results()") from None
        rows, spec = list(self.results()), self.status()["spec"]
        layout = Layout(spec, dict.fromkeys(name for row in rows for name in row["outputs"] or ()))
        return pandas.DataFrame(map(layout.cells, rows), columns=layout.headings)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a file, in the format of its suffix: .csv, .tsv, .xlsx, .json or .jsonl."""
        from stormproof_client.result_files.export import export

        export(self, Path(path))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the study's page as one HTML file."""
        self.download("/report.html", Path(path))

    def import_results(
        self,
        source: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
        *,
        columns: Mapping[str, str] | None = None,
        success: Collection[str] = (),
        assume: Mapping[str, Any] | None = None,
        **options: str,
    ) -> dict[str, Any]:
        """Add earlier results from a file, a DataFrame or rows like those of `results()`. It may be repeated.

        `columns` maps the study's names to the table's headings. `success` lists the values of a status
        column that mean success. `assume` gives the value of each input that the results lack. The options
        `sheet`, `decimal`, `encoding` and `delimiter` settle what a table leaves open.
        """
        from stormproof_client.result_files.sending import send
        from stormproof_client.result_files.sources import read_results

        success = [success] if isinstance(success, (str, int)) else success
        results = read_results(source, self.status()["spec"], columns, success, assume or (), **options)
        return send(self, results, **({"assume": assume} if assume else {}))

    def retract(self, **selection: Any) -> int:
        """Set aside the results that match all of `jobs`, `since`, `until`, `worker` and `failed`."""
        return int(self._request("POST", "/retract", selection, BULK_SECONDS)["retracted"])

    def clone(self, name: str, **changes: Any) -> Study:
        """A new study with some top-level keys replaced, which keeps the results that still apply.

        `assume={"y": 0}` gives the value that a new input had in those results.
        """
        self.send_clone(name, **changes)
        return Study(self.connection, name)

    def evaluate(self, x: Mapping[str, Any], label: str = "baseline", **options: Any) -> None:
        """Have the workers simulate a design of your own. It appears in `recommendation().baselines`."""
        self._request("POST", "/baselines", {"x": dict(x), "label": label, **options})

    def recommendation(self) -> Recommendation:
        return Recommendation.from_reply(self._request("GET", "/recommendation"))

    def explain(self, wait: float = 120) -> dict[str, Any]:
        """What drives the recommended design's outputs, how near its limits it is, and what those cost.

        It waits up to `wait` seconds for the server's models. If `state` is still `pending`, ask again.
        """
        return self._request("GET", f"/explanation?{urlencode({'wait': wait})}", None, wait + TIMEOUT_SECONDS)

    def what_if(self, x: Mapping[str, Any] | None = None, wait: float = 120) -> dict[str, Any]:
        """The predicted `measure` and `limits` of the recommended design with the values of `x` changed.

        Nothing is simulated. To have that done, pass the reply's `x` to `evaluate`.
        """
        route, body = f"/what-if?{urlencode({'wait': wait})}", {"x": plain(dict(x or {}))}
        return self._request("POST", route, body, wait + TIMEOUT_SECONDS, repeatable=True)

    def jobs(
        self, *, name: str | None = None, spool: str | os.PathLike[str] | None = None
    ) -> Generator[OpenJob, None, None]:
        """Yield jobs until the study finishes. One left untold is released when the loop moves on."""
        return open_jobs(self, name, spool)

    def optimize(
        self,
        simulate: Callable[[Job], object],
        workers: int | None = None,
        executor: Executor | None = None,
        *,
        name: str | None = None,
        spool: str | os.PathLike[str] | None = None,
    ) -> Recommendation:
        """Run `simulate(job)` in threads, or in `executor`, until the study finishes.

        `workers` jobs run at a time: by default one, or as many as a standard or a Dask executor runs.
        """
        simulator = FunctionSimulator(simulate, executor)
        slots = simulator.capacity() if workers is None else workers
        Worker(self, simulator, slots=slots, name=name, spool=spool).run()
        best = Backoff().retry(self.recommendation)
        if best.verdict in ("fails", "undecided"):  # easy to miss in a script that reads only `x`
            log.warning("The answer of %s %s.", self.name, _shortcoming(best))
        return best


def _shortcoming(best: Recommendation) -> str:
    findings = [*best.constraints, *([best.joint] if best.joint else [])]
    names = [own.get("output", "all together") for own in findings if own["verdict"] == best.verdict]
    words = "does not hold" if best.verdict == "fails" else "is not shown to hold yet"
    if names:
        words += f" ({', '.join(names)})"
    if best.simulations_needed:
        words += f". About {best.simulations_needed:,} more simulations would settle it"
    if best.extension:
        totals = ", ".join(f"{rule}={total}" for rule, total in best.extension.items())
        words += f": extend the budget to {totals}"
    return words
