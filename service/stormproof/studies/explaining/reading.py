"""Reads what an explanation needs. However large the study, that is some thousands of results."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import func, select

from stormproof.optimizers.explanation.crashes import Crash
from stormproof.optimizers.interface import Outcome
from stormproof.spec import StudySpec
from stormproof.storage import queries
from stormproof.storage.expressions import its_job
from stormproof.storage.tables import Job, PublishedState, Result
from stormproof.studies.core.history import without_numbers
from stormproof.studies.core.service import StudyTransaction
from stormproof.studies.core.translation import Translator
from stormproof.studies.reporting import views

# Results of each kind, and the numbers that they may hold in all. The models choose 400 of them.
_ROWS, _NUMBERS = 1_500, 150_000
_MOST_SCENARIOS = 20_000  # up to this many, the design's result in each is read
_MESSAGE_LENGTH = 300
_LEAST_OF_A_KIND = 5  # fewer failures with one last line are grouped by their first line alone


class Stamp(NamedTuple):
    """What an explanation depends on."""

    study: int
    retractions: int
    told: int
    observed: int
    answer: Any
    """The recommendation in brief. A study may end, and so change that, with no further result."""


@dataclass(frozen=True)
class Evidence:
    """A study's answer and a sample of its results."""

    stamp: Stamp
    spec: StudySpec
    recommendation: dict[str, Any] | None
    outcomes: list[Outcome]
    series: set[str]
    """The outputs that are lists."""
    crashes: list[Crash]
    successes: list[Outcome]
    """These two are even samples, of the `failed` and the `succeeded` results."""
    failed: int
    succeeded: int


def stamp_of(transaction: StudyTransaction) -> Stamp:
    study = transaction.study
    brief = transaction.session.scalar(
        select(PublishedState.brief).where(PublishedState.study_id == study.id)
    )
    return Stamp(study.id, study.retractions, study.told, study.observed, brief)


def evidence_of(transaction: StudyTransaction) -> Evidence:
    """The design's own results, those that led up to it, the latest, and an even sample of all."""
    study, session, spec = transaction.study, transaction.session, transaction.definition
    translator, recommendation = Translator(spec, study.seed), views.published(transaction)
    most = min(_ROWS, _NUMBERS // (len(spec.parameters) + spec.random_inputs + len(spec.outputs)))
    counted = Result.study_id == study.id, Result.status == "counted"

    def rows(*conditions: Any) -> list[Any]:
        return list(queries.outcomes_where(session, study.id, *conditions))

    def evenly(sequences: Sequence[Any], count: int) -> list[Any]:
        """At random, since a stride could keep in step with the scenarios."""
        return rows(Result.sequence.in_(random.Random(0).sample(sequences, min(count, len(sequences)))))

    failures = list(session.scalars(select(Result.sequence).where(*counted, Result.error.is_not(None))))
    total = session.scalar(select(func.count()).where(*counted)) or 0
    crashed, spread = evenly(sorted(failures), most), evenly(range(1, study.told + 1), most)
    chosen = spread + rows(Result.sequence > study.told - most)
    if recommendation:
        of_design = (
            select(Result.sequence)
            .join(Job, its_job(Result))
            .where(*counted, Job.nominal == recommendation["x"])
        )
        if own := list(session.scalars(of_design.order_by(Result.sequence))):
            scenarios = len(spec.scenario_set) if len(spec.scenario_set) <= _MOST_SCENARIOS else 0
            chosen += rows(Result.sequence.between(own[0] - most, own[0]))
            chosen += evenly(own, max(most, scenarios))
    distinct = sorted({row.sequence: row for row in chosen}.items())
    return Evidence(
        stamp_of(transaction),
        spec,
        recommendation,
        outcomes=[translator.outcome(row) for _, row in distinct],
        series={
            name
            for row in spread
            if row.error is None
            for name, own in row.outputs.items()
            if type(own) is list
        },
        crashes=_crashes(crashed, translator),
        successes=[translator.outcome(row) for row in spread if row.error is None] if crashed else [],
        failed=len(failures),
        succeeded=total - len(failures),
    )


def _crashes(rows: list[Any], translator: Translator) -> list[Crash]:
    """A command's first line gives only its exit code, so the last line of its log tells the causes apart."""
    ends = [_first_and_last(row.error) for row in rows]
    counts = Counter(kinds := [tuple(map(without_numbers, own)) for own in ends])
    crashes = []
    for row, own, kind in zip(rows, ends, kinds, strict=True):
        kept = 2 if counts[kind] >= _LEAST_OF_A_KIND else 1
        crashes.append(Crash(translator.outcome(row), "\n".join(kind[:kept]), " … ".join(own[:kept])))
    return crashes


def _first_and_last(error: str) -> list[str]:
    """Less the headings and the folder's name, which a worker puts after three dashes."""
    lines = [
        line.strip()[:_MESSAGE_LENGTH] for line in error.splitlines() if line.strip() and line[:3] != "---"
    ]
    if lines and lines[0].startswith("Traceback"):
        return lines[-1:]
    return lines[:1] if not lines or lines[-1] in lines[0] else [lines[0], lines[-1]]
