"""A study's history for the dashboard, kept in bounded space so that its cost does not grow with the study.

Whenever a series is full, neighbouring entries are merged or dropped and its resolution halves.
"""

from dataclasses import dataclass, field
from typing import Any

from stormproof.optimizers.interface import Progress, Recommendation, Verdict
from stormproof.spec import StudySpec
from stormproof.studies.core.error_kinds import kind_of

# These sizes are guesses at what a chart can show legibly.
SHOWN_PARAMETERS = 16  # leading parameters of a design that are charted
_MAX_MOMENTS = 200  # points on the progress curve; even, so that thinning keeps both ends
_MAX_COLUMNS = 48  # columns of the effort map; even, so that they merge in pairs
_MAX_BANDS = 50  # rows of the effort map
_MAX_FAILURE_KINDS = 20  # groups of error messages
_ERROR_TAIL = 2_000  # characters kept from the end of an error, where a log usually gives the cause


@dataclass
class History:
    """The stored history: a progress curve, a map of simulations by scenario, and grouped failures.

    The field names are the keys of the stored JSON.
    """

    position: int = 0
    """The sequence number of the last result taken in."""
    simulations: int = 0
    designs: int = 0
    stalled: int = 0
    """Simulations since the search last made progress."""
    moments: list[dict[str, Any]] = field(default_factory=list)
    """The progress curve: the recommendation at points `moment_spacing` or more simulations apart."""
    moment_spacing: int = 1
    effort: list[list[int]] = field(default_factory=list)
    """Simulation counts by column (`column_width` simulations) and band (`band_height` scenarios)."""
    probabilities: list[list[float] | None] = field(default_factory=list)
    """For each column, the mean probability with which `as3` samples the scenarios of each band."""
    column_width: int = 8
    band_height: int = 1
    failures: list[dict[str, Any]] = field(default_factory=list)


class HistoryRecorder:
    """Updates a `History` from results and from the optimizer's progress."""

    def __init__(self, spec: StudySpec, stored: dict[str, Any] | None) -> None:
        scenarios = len(spec.scenario_set)
        self._history = History(**stored) if stored else History(band_height=-(-scenarios // _MAX_BANDS) or 1)
        self._bands = -(-scenarios // self._history.band_height)

    def document(self) -> dict[str, Any]:
        return vars(self._history)

    def note_result(self, sequence: int, job: int, scenario: int, error: str | None) -> None:
        """Counts a result once, even if it is passed again after the optimizer is restored."""
        history = self._history
        if sequence <= history.position:
            return
        if self._bands:
            self._current_column()[scenario // history.band_height] += 1
        history.position, history.simulations = sequence, history.simulations + 1
        if error is not None:
            self._note_failure(job, error)

    def note_progress(
        self,
        seconds: float,
        progress: Progress,
        best: Recommendation | None,
        designs: int,
        verdict: Verdict = "undecided",
    ) -> None:
        history, numbers = self._history, progress.numbers
        history.designs, history.stalled = designs, progress.stalled
        if history.probabilities and (probabilities := numbers.get("probabilities")):
            height = history.band_height
            bands = (probabilities[start : start + height] for start in range(0, len(probabilities), height))
            history.probabilities[-1] = [round(sum(band) / len(band), 2) for band in bands]
        if best is None:
            return
        moments = history.moments
        # The last moment stays provisional until it is far enough from the one before.
        if (
            len(moments) > 1
            and moments[-1]["simulations"] - moments[-2]["simulations"] < history.moment_spacing
        ):
            moments.pop()
        moments.append(
            {
                "simulations": history.simulations,
                "seconds": round(seconds, 2),
                **{
                    key: getattr(best, key)
                    for key in ("value", "interval", "verified", "feasible", "promising")
                },
                "verdict": verdict,
                "design": best.design[:SHOWN_PARAMETERS],
                "numbers": {key: value for key, value in numbers.items() if type(value) in (int, float)},
            }
        )
        if len(moments) > _MAX_MOMENTS:
            history.moments = moments[::2]  # an odd number, so the first and the last stay
            history.moment_spacing = max(2 * history.simulations // _MAX_MOMENTS, 1)

    def _current_column(self) -> list[int]:
        history = self._history
        if history.simulations == _MAX_COLUMNS * history.column_width:
            pairs = zip(history.effort[::2], history.effort[1::2], strict=True)
            history.effort = [[a + b for a, b in zip(*pair, strict=True)] for pair in pairs]
            chances = zip(history.probabilities[::2], history.probabilities[1::2], strict=True)
            history.probabilities = [later or earlier for earlier, later in chances]
            history.column_width *= 2
        if history.simulations == len(history.effort) * history.column_width:
            history.effort.append([0] * self._bands)
            history.probabilities.append(None)
        return history.effort[-1]

    def _note_failure(self, job: int, error: str) -> None:
        """Groups by the first line of the kind alone, since the ends of logs vary too much to list."""
        kinds = self._history.failures
        kind = kind_of(error).partition("\n")[0]
        if len(kinds) >= _MAX_FAILURE_KINDS and all(known["kind"] != kind for known in kinds):
            kind = "other messages"
        group = next((known for known in kinds if known["kind"] == kind), None)
        if group is None:
            kinds.append(group := {"kind": kind, "count": 0})
        group.update(count=group["count"] + 1, job=job, log=error[-_ERROR_TAIL:])
