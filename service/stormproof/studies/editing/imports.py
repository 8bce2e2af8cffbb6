"""Adding results that were simulated elsewhere."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, SkipValidation

from stormproof.spec import InvalidInputError, StudySpec, limits
from stormproof.spec.base import Count, Json, Label, Model
from stormproof.spec.errors import Fault
from stormproof.storage import queries
from stormproof.storage.tables import Result
from stormproof.studies.core import states
from stormproof.studies.core.replies import ImportReply
from stormproof.studies.core.service import Service, StudyTransaction
from stormproof.studies.editing.earlier_results import EarlierResult, Entry, InapplicableError, Reader

_ROUNDING = 5e-6  # many programs print six digits
_KNOWN = "already in the study"


class Assumptions(Model):
    """What to take for granted of results that were made for another study."""

    assume: dict[Label, Json] = Field({}, description="The value of each input that the results lack.")


class Import(Assumptions):
    """A batch of results from elsewhere."""

    results: Annotated[list[SkipValidation[EarlierResult]], Field(max_length=limits.IMPORT_BATCH)]
    first_row: Count = Field(1, description="The first result's number in its file, for error messages.")
    lenient: bool = Field(
        False, description="Skip and count the results that would be refused, as a clone does."
    )


class _Known:
    """The results that a study has, by the identity of their simulations."""

    def __init__(self, spec: StudySpec) -> None:
        self._spec, self._compared = spec, spec.compared_outputs.values
        self._counts = Counter[int]()
        self._outcomes: dict[int, tuple[tuple[float, ...] | None, str]] = {}

    def add_stored(self, transaction: StudyTransaction, after: int) -> None:
        for result, job in queries.counted_with_jobs(
            transaction.session, transaction.study.id, Result.sequence > after
        ):
            identity = _identity(self._spec, vars(job), result.outputs)
            self._counts[identity] += 1
            self._keep(identity, result.outputs if result.error is None else None, f"job {result.job}")

    def add_undecided(self, transaction: StudyTransaction) -> None:
        if not self._spec.is_random:
            rows = queries.undecided_requests(transaction.session, transaction.study.id)
            self._counts.update(_identity(self._spec, row._mapping, None) for row in rows)

    def reason_to_skip(self, entry: Entry, row: int) -> str | None:
        """None for a new result, which is known from then on. Raises if it contradicts a known one."""
        identity = _identity(self._spec, entry.job, entry.report.outputs)
        outputs = entry.report.outputs if entry.report.error is None else None
        if not self._counts[identity]:
            self._counts[identity] = not self._spec.is_random
            self._keep(identity, outputs, f"row {row}")
            return None
        # Under noise two equal rows may be two simulations, so each known one excuses only one.
        self._counts[identity] -= self._spec.is_random
        if outputs is None or identity not in self._outcomes:
            return _KNOWN
        values, source = self._outcomes[identity]
        if values is None:
            return "that failed in the study (retract those failures, and import again)"
        for name, value, new in zip(self._spec.outputs, values, self._compared(outputs), strict=True):
            if not math.isclose(new, value, rel_tol=_ROUNDING):
                design = json.dumps(entry.job["nominal"])[:200]
                raise InvalidInputError.at(
                    say=f"the values of {name!r} differ for {design}: {value} ({source}) and "
                    f"{new} (row {row}). If the simulator is random, the study needs "
                    "`noisy: true`; otherwise remove or retract the wrong one"
                )
        return _KNOWN

    def _keep(self, identity: int, outputs: dict[str, Any] | None, source: str) -> None:
        if not self._spec.is_random and (outputs or identity not in self._outcomes):
            self._outcomes[identity] = (
                self._compared(outputs) if outputs else None,
                source,
            )


def add(service: Service, name: str, body: Import) -> ImportReply:
    """Refuses them all if one is malformed or contradicts another, unless the import is lenient."""
    skipped = Counter[str]()
    # The slow part comes before the lock, which would hold up heartbeats.
    with service.reading(name) as transaction:
        study_id, spec, seen_up_to = transaction.study.id, transaction.definition, transaction.study.told
        known = _Known(spec)
        known.add_stored(transaction, after=0)
    entries = dict(_entries(spec, body, skipped))
    with service.writing(name) as transaction:
        if transaction.study.id != study_id:
            raise InvalidInputError.at(say="the study was replaced during the import; import again")
        states.withdraw_unissued(transaction.session, transaction.study)
        known.add_stored(transaction, after=seen_up_to)
        known.add_undecided(transaction)
        fresh = {}
        # Successes first, since a table often holds a failure and then its rerun.
        for position, entry in sorted(entries.items(), key=lambda pair: pair[1].report.error is not None):
            try:
                reason = known.reason_to_skip(entry, body.first_row + position)
            except InvalidInputError as error:
                _refuse_unless_lenient(body, position, error, "")
                reason = "whose values differ from another's (that needs `noisy: true`)"
            if reason:
                skipped[reason] += 1
            else:
                fresh[position] = entry
        _store(transaction, [fresh[position] for position in sorted(fresh)])
    return ImportReply(imported=len(fresh), skipped=skipped)


def _entries(spec: StudySpec, body: Import, skipped: Counter[str]) -> Iterator[tuple[int, Entry]]:
    reader = Reader(spec, body.assume, body.lenient)
    for position, row in enumerate(body.results):
        try:
            yield position, reader.entry(row)
        except InapplicableError as reason:
            skipped[str(reason)] += 1
        except InvalidInputError as error:
            _refuse_unless_lenient(body, position, error, f" (row {body.first_row + position})")
            skipped["with other inputs or outputs"] += 1


def _refuse_unless_lenient(body: Import, position: int, error: InvalidInputError, where: str) -> None:
    if not body.lenient:
        faults = (Fault(("results", position, *f.location), f.message + where) for f in error.faults)
        raise InvalidInputError(*faults) from None


def _identity(spec: StudySpec, job: Any, outputs: dict[str, Any] | None) -> int:
    parts = [job["nominal"], job["scenario"]]
    if spec.is_random:
        parts += [job["disturbed"], job["environment"], job["seed"], (outputs or {}).get(spec.outputs[0])]
    return hash(json.dumps(parts))


def _store(transaction: StudyTransaction, entries: list[Entry]) -> None:
    study = transaction.study
    jobs = [entry.job for entry in entries]
    if transaction.definition.is_random:  # the optimizer tells cases apart by this, and its own are positive
        jobs = [job | {"repeat": -number} for number, job in enumerate(jobs, study.last_job + 1)]
    numbers = states.add_jobs(transaction.session, study, jobs, "imported")
    results = [
        {
            "study_id": study.id,
            "job": number,
            "sequence": sequence,
            "status": "counted",
            "worker": entry.worker,
            "told_at": entry.told_at or transaction.now,
            **entry.report.columns(),
        }
        for sequence, (number, entry) in enumerate(zip(numbers, entries, strict=True), study.told + 1)
    ]
    queries.insert_rows(transaction.session, Result, results)
    study.told += len(results)
    transaction.needs_planning = True
