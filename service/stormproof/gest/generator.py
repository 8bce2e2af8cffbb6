"""Suggests a study's jobs as points, and tells it their results."""

import os
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gest_api import Generator
from gest_api import vocs as fields

from stormproof.embedded.answer import Answer
from stormproof.embedded.serving import SCRATCH_DATABASE, WORKER_NAME, SavedStudy, local_study
from stormproof.gest.translation import KeysByName, scenario_inputs, spec_of
from stormproof_client import RefusedError, Study, StudyFailedError
from stormproof_client.results import plain
from stormproof_client.routes import MAX_BATCH

_Point = dict[str, Any]

_POLL_SECONDS = 0.05  # a longer wait would be sat out whenever the study awaits results


class StudyGenerator(Generator):  # type: ignore[misc]
    """Each point is one job: a design as built, with its scenario's values and its environment.

    The VOCS names every input of the simulator. Those that `scenarios`, `environment` or `seed_input` supply
    are not optimized. `parameters` and `constraints` add keys of a study file to the VOCS's entries, by name.
    Any further keyword is a key of the study file.

    The server starts with the first call, in the process that makes it, so a host may fork before that.
    """

    returns_id = True

    def __init__(
        self,
        vocs: fields.VOCS,
        budget: int | Mapping[str, Any],
        *,
        parameters: KeysByName | None = None,
        constraints: KeysByName | None = None,
        seed_input: str | None = None,
        batch_size: int = 8,
        pad: bool = True,
        database: str | os.PathLike[str] | None = None,
        **keys: Any,
    ) -> None:
        super().__init__(vocs)
        self.vocs, self._seed_input, self._batch_size, self._pad = vocs, seed_input, batch_size, pad
        self._database = os.fspath(database) if database else None
        keys = {"name": "generator", **keys, "budget": budget}
        self._spec = spec_of(vocs, keys, parameters or {}, constraints or {}, seed_input)
        self._scenario_inputs = scenario_inputs(self._spec)
        self.finished = False
        """Whether the study has ended, and wants no more points."""
        self.padded = 0
        """The points suggested only to fill a batch."""
        self.answer: Answer | None = None
        """Set by `finalize`."""
        self._study: Study | None = None
        self._unsuggested: deque[dict[str, Any]] = deque()
        self._leases: dict[int, str | None] = {}
        """By id, of each point suggested. It is None for padding, and once the result is in."""
        self._awaited = 0
        self._latest: _Point | None = None

    def _validate_vocs(self, vocs: fields.VOCS) -> None:
        kinds = [type(objective) for objective in vocs.objectives.values()]
        if kinds not in ([fields.MinimizeObjective], [fields.MaximizeObjective]):
            raise ValueError("the VOCS needs exactly one objective, to MINIMIZE or MAXIMIZE")

    def suggest(self, num_points: int | None = None) -> list[_Point]:
        """Exactly `num_points`, or else as many as are ready, up to `batch_size`.

        A study has only so many points before it needs results. The rest are repeats, whose results are
        ignored; with `pad=False` that is a ValueError. Once the study has finished, their ids are negative.
        """
        wanted = self._batch_size if num_points is None else num_points
        if wanted < 0:
            raise ValueError(f"cannot suggest {wanted} points")
        self._lease(wanted)
        ready = min(wanted, len(self._unsuggested))
        lacking = 0 if num_points is None else wanted - ready
        if lacking and not (self._pad and (ready or self._latest)):
            why = "has finished" if self.finished else f"has {ready} points ready until it gets more results"
            raise ValueError(f"cannot suggest {wanted} points: the study {why}")
        points = []
        for _ in range(ready):
            job = self._unsuggested.popleft()
            self._latest = self._point_of(job)
            points.append(self._identified(self._latest, job["lease"]))
        self._awaited += ready
        self.padded += lacking
        return points + [self._identified(self._latest or {}, None) for _ in range(lacking)]

    def ingest(self, results: list[_Point]) -> None:
        """An output that is NaN marks a failed simulation. Results without an `_id` are imported."""
        rows = plain(list(results))
        for row in rows:
            if "_id" in row and row["_id"] not in self._leases:
                raise ValueError(f"the _id {row['_id']!r} is not one that this generator gave")
        study = self._started()
        if earlier := [self._imported(row) for row in rows if "_id" not in row]:
            try:
                study.import_results(earlier)
            except RefusedError as refusal:
                raise ValueError(f"cannot import the results that have no _id: {refusal}") from None
        own = list({row["_id"]: row for row in rows if self._leases.get(row.get("_id"))}.values())
        faults = []
        for start in range(0, len(own), MAX_BATCH):
            batch = own[start : start + MAX_BATCH]
            told = [{"lease": self._leases[row["_id"]], "outputs": self._outputs(row)} for row in batch]
            for row, receipt in zip(batch, study.tell(told), strict=True):
                if receipt["status"] == "invalid":
                    faults.append(f"the result with _id {row['_id']} cannot be used: {receipt['detail']}")
                else:
                    self._leases[row["_id"]] = None
                    self._awaited -= 1
        if faults:
            raise ValueError(faults[0])

    def finalize(self) -> None:
        """Stops the server, and sets `answer`. With a `database`, a new generator can go on from here."""
        if self._study is None:
            return
        name, self._study = self._study.name, None
        with self._scratch as scratch:
            self._server.close()
            saved = SavedStudy.of(name, self._database, scratch)
        with saved.served() as study:
            self.answer = Answer.of(study.recommendation(), study.status(), saved)
        self.finished = self.answer.status()["state"] == "finished"

    def _started(self) -> Study:
        if self.answer:
            raise ValueError("this generator is finalized; make a new one")
        if self._study is None:
            self._scratch, self._server = TemporaryDirectory(prefix="stormproof-"), ExitStack()
            url = self._database or str(Path(self._scratch.name, SCRATCH_DATABASE))
            self._study = self._server.enter_context(local_study(self._spec, url))
        return self._study

    def _lease(self, wanted: int) -> None:
        """Leases jobs until there are enough, or the study needs results that the host still owes it."""
        study = self._started()
        while not self.finished and (missing := wanted - len(self._unsuggested)) > 0:
            reply = study.ask(min(missing, MAX_BATCH), wait=_POLL_SECONDS, worker=WORKER_NAME)
            if reply["state"] == "failed":
                raise StudyFailedError(study.name, reply["reason"])
            self._unsuggested += reply["jobs"]
            self.finished = reply["idle"] == "finished"
            if reply["idle"] == "awaiting_results" and (self._awaited or self._unsuggested):
                return

    def _point_of(self, job: dict[str, Any]) -> _Point:
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        scenario = job["scenario"]["values"] if job["scenario"] else {}
        seed = {self._seed_input: job["seed"]} if self._seed_input else {}
        return {**constants, **scenario, **job["environment"], **job["x"], **seed}

    def _identified(self, point: _Point, lease: str | None) -> _Point:
        number = (len(self._leases) + 1) * (-1 if self.finished and not lease else 1)
        self._leases[number] = lease
        return {**point, "_id": number}

    def _outputs(self, row: _Point) -> _Point:
        return {name: row[name] for name in self.vocs.output_names if name in row}

    def _imported(self, row: _Point) -> _Point:
        def picked(section: str) -> _Point:
            names = (entry["name"] for entry in self._spec.get(section, []))
            return {name: row[name] for name in names if name in row}

        imported = {"x": picked("parameters"), "environment": picked("environment")}
        if values := {name: row.get(name) for name in self._scenario_inputs}:
            imported["scenario"] = {"values": values}
        return imported | {"outputs": self._outputs(row)}
