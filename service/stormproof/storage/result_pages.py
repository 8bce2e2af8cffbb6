"""Reads a study's counted results in bulk, for its optimizer.

The database joins each column of a page into one text. Fetching row by row would cost several times as much,
and would wait for the global interpreter lock at every row.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pydantic_core
from sqlalchemy import Integer, Text, bindparam, cast, func, literal_column, select
from sqlalchemy.orm import Session

from stormproof.storage import queries
from stormproof.storage.direct import Driver, Query
from stormproof.storage.expressions import Joined, its_job
from stormproof.storage.tables import Job, Result

# Results in the first page and in the largest, and the characters that a page should have. They are guesses
# that keep a page in the processor's cache, whatever the size of a design.
_FIRST_PAGE, _LARGEST_PAGE, _PAGE_CHARACTERS = 200, 5_000, 2**21
# Longer outputs are fetched as rows, so that no text can near a database's limit of 1 GB.
_LONGEST_OUTPUTS = 20_000

_IS_PLAIN = (
    Result.error.is_(None)
    & Result.std_error.is_(None)  # as text, it could lose digits
    & (func.coalesce(func.length(Result.outputs), _LONGEST_OUTPUTS) < _LONGEST_OUTPUTS)
    & ((Job.purpose != "imported") | (Job.disturbed.is_(None) & Job.environment.is_(None)))
)


def _joined(name: str, *columns: Any, by: str = ",") -> Any:
    first: Any = cast(columns[0], Text)
    for column in columns[1:]:
        first += literal_column("' '", Text) + cast(column, Text)
    return Joined(first, literal_column(f"'{by}'")).label(name)


_PAGE = Query(
    select(
        _joined("sequences", Result.sequence),
        _joined("jobs", Result.job),
        _joined("outputs", Result.outputs),
        _joined("designs", Job.nominal, by="\n"),  # our JSON has no line breaks
        _joined(
            "cases",
            *(Job.purpose, cast(Job.inherited, Integer), Job.scenario, Job.repeat, cast(Job.probe, Integer)),
            Job.draw,
            by="\n",
        ),
    )
    .select_from(Result)
    .join(Job, its_job(Result))
    .where(Result.study_id == bindparam("study"), Result.status == "counted", _IS_PLAIN)
    .where(Result.sequence > bindparam("after"), Result.sequence <= bindparam("last"))
)


class StoredCase(NamedTuple):
    """The columns of a job that say in which case and why it was simulated."""

    purpose: str
    inherited: bool
    scenario: int
    repeat: int
    probe: bool
    draw: list[float]

    @classmethod
    def parse(cls, text: str) -> "StoredCase":
        purpose, inherited, scenario, repeat, probe, draw = text.split(" ", 5)
        return cls(purpose, inherited == "1", int(scenario), int(repeat), probe == "1", json.loads(draw))


@dataclass
class ResultPage:
    """The results of a range of sequence numbers, in no particular order."""

    arrays: list[str] = field(default_factory=list)
    """Of the plain successes, the JSON arrays of their sequence numbers, jobs and outputs."""
    designs: list[str] = field(default_factory=list)
    """Each one's JSON."""
    cases: list[str] = field(default_factory=list)
    """Each one's text for `StoredCase.parse`."""
    other_rows: list[Any] = field(default_factory=list)
    """The remaining results, as `queries.outcomes_where` gives them."""

    def plain_rows(self) -> Iterator[tuple[int, int, dict[str, Any], str, str]]:
        return zip(*map(_parsed, self.arrays), self.designs, self.cases, strict=True)


def read(session: Session, study: int, after: int, last: int) -> Iterator[ResultPage]:
    """The results with sequence numbers above `after` and up to `last`, a page at a time."""
    size = _FIRST_PAGE
    while after < last:
        end, page = min(after + size, last), ResultPage()
        [texts] = Driver.of(session).run(_PAGE, study=study, after=after, last=end)
        if texts["jobs"]:
            arrays = [f"[{texts[name]}]" for name in ("sequences", "jobs", "outputs")]
            page = ResultPage(arrays, _lines(texts["designs"]), _lines(texts["cases"]))
            size = min(_PAGE_CHARACTERS * len(page.cases) // sum(map(len, texts.values())) + 1, _LARGEST_PAGE)
        if len(page.cases) < end - after:
            others = Result.sequence > after, Result.sequence <= end, ~_IS_PLAIN
            page.other_rows = list(queries.outcomes_where(session, study, *others))
        after = end
        yield page


def _lines(text: str) -> list[str]:
    """Equal lines are one object, which is pickled once and hashed once."""
    lines = text.split("\n")
    return list(map(dict[str, str]().setdefault, lines, lines))


def _parsed(array: str) -> Any:
    try:
        return pydantic_core.from_json(array)  # faster, above all with floats
    except ValueError:  # a lone surrogate
        return json.loads(array)
