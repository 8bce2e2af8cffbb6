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
from stormproof.studies.core.error_kinds import telling_lines, without_numbers
from stormproof.studies.core.service import StudyTransaction
from stormproof.studies.core.translation import Translator
from stormproof.studies.reporting import views

# Results of each kind, and the numbers that they may hold in all. The models choose 400 of them.
_LEAST_ROWS, _ROWS, _NUMBERS, _BYTES_OF_A_NUMBER = 100, 1_500, 300_000, 20
_ROWS_AT_ONCE = 250
_MOST_SCENARIOS = 20_000  # up to this many, the design's result in each is read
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
    """The design's own results, those that led up to it, the latest, and samples of all and of failures."""
    study, session, spec = transaction.study, transaction.session, transaction.definition
    recommendation, most = views.published(transaction), _rows_of_each_kind(transaction)
    counted = Result.study_id == study.id, Result.status == "counted"
    sequences = select(Result.sequence).where(*counted).order_by(Result.sequence)
    failures: list[Any] = list(session.scalars(sequences.where(Result.error.is_not(None))))
    total = session.scalar(select(func.count()).where(*counted)) or 0
    crashed, spread = _sample(failures, most), _sample(range(1, study.told + 1), most)
    fitted = {*spread, *range(max(study.told - most, 0) + 1, study.told + 1)}
    if recommendation:
        of_design = sequences.join(Job, its_job(Result)).where(Job.nominal == recommendation["x"])
        own: list[Any] = list(session.scalars(of_design))
        scenarios = len(spec.scenario_set) if len(spec.scenario_set) <= _MOST_SCENARIOS else 0
        fitted |= {
            *_sample(own, max(most, scenarios)),
            *(range(max(own[0] - most, 1), own[0]) if own else ()),
        }

    # A row may hold long outputs, so none is kept.
    translator, wanted, series = Translator(spec, study.seed), sorted(fitted.union(crashed)), set[str]()
    outcomes: dict[int, Outcome] = {}
    errors: dict[int, list[str]] = {}
    for start in range(0, len(wanted), _ROWS_AT_ONCE):
        some = Result.sequence.in_(wanted[start : start + _ROWS_AT_ONCE])
        for row in queries.outcomes_where(session, study.id, some):
            outcomes[row.sequence] = translator.outcome(row)
            if row.error is None:
                series.update(name for name in spec.outputs if isinstance(row.outputs[name], list))
            else:
                errors[row.sequence] = telling_lines(row.error)
    return Evidence(
        stamp_of(transaction),
        spec,
        recommendation,
        outcomes=[outcome for sequence, outcome in outcomes.items() if sequence in fitted],
        series=series,
        crashes=_crashes([(outcomes[sequence], errors[sequence]) for sequence in crashed]),
        successes=[outcomes[own] for own in spread if crashed and own in outcomes and own not in errors],
        failed=len(failures),
        succeeded=total - len(failures),
    )


def _rows_of_each_kind(transaction: StudyTransaction) -> int:
    """Fewer, if the study has many inputs or its latest results are long."""
    spec, study = transaction.definition, transaction.study
    latest = Result.study_id == study.id, Result.sequence > study.told - _LEAST_ROWS
    length = transaction.session.scalar(select(func.max(func.length(Result.outputs))).where(*latest)) or 0
    numbers = len(spec.parameters) + spec.random_inputs + length // _BYTES_OF_A_NUMBER
    return min(_ROWS, max(_NUMBERS // numbers, _LEAST_ROWS))


def _sample(sequences: Sequence[int], count: int) -> list[int]:
    """At random, since a stride could keep in step with the scenarios."""
    return sorted(random.Random(0).sample(sequences, min(count, len(sequences))))


def _crashes(failures: list[tuple[Outcome, list[str]]]) -> list[Crash]:
    """A command's first line gives only its exit code, so the last line of its log tells the causes apart."""
    counts = Counter(kinds := [tuple(map(without_numbers, lines)) for _, lines in failures])
    crashes = []
    for (outcome, lines), kind in zip(failures, kinds, strict=True):
        kept = 2 if counts[kind] >= _LEAST_OF_A_KIND else 1
        crashes.append(Crash(outcome, "\n".join(kind[:kept]), " … ".join(lines[:kept])))
    return crashes
