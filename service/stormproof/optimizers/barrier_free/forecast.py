"""Fits a model of each output around the search, and ranks designs on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.barrier_free.archive import Archive
from stormproof.optimizers.barrier_free.judge import Judge, Prediction
from stormproof.optimizers.goal import Score
from stormproof.optimizers.ledger import Ledger
from stormproof.optimizers.models.frame import Frame
from stormproof.optimizers.models.scenario_process import ScenarioProcess
from stormproof.optimizers.models.terms import Terms
from stormproof.optimizers.sample import Indices
from stormproof.spec import Design, Floats, Space

_DRAWS = 8
_ROUGHNESS = 0.5  # of what a model cannot explain; the trend beneath is worth following even so
_LARGEST_PANEL = 1_000
_RISK_HORIZON = 300  # rows; a failure further away than these needs no model


@dataclass(frozen=True)
class Panel:
    """The scenarios that the models cover: all, or of very many the contenders and a sample of the rest."""

    scenarios: Indices
    weights: Floats

    @classmethod
    def draw(cls, weights: Floats, contenders: Indices, rng: Generator) -> "Panel":
        if len(weights) <= _LARGEST_PANEL:
            return cls(np.arange(len(weights)), weights)
        kept = contenders[: _LARGEST_PANEL // 2]
        rest = np.delete(np.arange(len(weights)), kept)
        sample = rng.choice(rest, _LARGEST_PANEL - len(kept), replace=False)
        scaled = weights[sample] * weights[rest].sum() / weights[sample].sum()
        return cls(np.concatenate([kept, sample]), np.concatenate([weights[kept], scaled]))


@dataclass(frozen=True)
class Forecast:
    designs: list[Design]
    scores: Floats
    """The fields of a `Score`, by draw and design. Draw 0 is the mean."""
    worths: Floats
    """By design and scenario of the panel: how much a simulation would settle."""

    def expected(self, index: int) -> Score:
        return Score(*self.scores[0, index].tolist())

    @cached_property
    def cautious(self) -> list[Score]:
        """Scores that the designs will probably meet."""
        fields = self.scores.max(axis=0)
        fields[:, 3:] = self.scores[..., 3:].mean(axis=0) + self.scores[..., 3:].std(axis=0)
        return [Score(*row) for row in fields.tolist()]

    def places(self, count: int) -> Indices:
        """The place of each of the first designs in each draw's ranking."""
        return np.asarray(np.lexsort(np.moveaxis(self.scores[:, :count, ::-1], -1, 0)).argsort(axis=-1))

    def agreement(self, count: int) -> float:
        """How the draws' rankings of the first designs correlate with the mean's. The top counts most."""
        if count < 2:
            return 1.0
        return float(np.corrcoef(np.log(self.places(count) + 2))[0, 1:].mean())


class Forecaster:
    def __init__(
        self, judge: Judge, space: Space, ledger: Ledger, frame: Frame, panel: Panel, traits: Floats
    ) -> None:
        self._judge, self._space, self._ledger, self._frame, self._panel = judge, space, ledger, frame, panel
        self._traits = traits[panel.scenarios]
        self._seats = np.full(judge.scenario_count, -1)
        self._seats[panel.scenarios] = np.arange(len(panel.scenarios))
        self._outputs: list[ScenarioProcess] = []
        self._risk: ScenarioProcess | None = None

    def fit(self, archive: Archive, memories: dict[str, Floats]) -> int:
        """Updates the models' `memories`. Returns how many successes it fitted; a forecast needs one."""
        rows = archive.near(self._frame)
        rows = rows[self._seats[archive.scenarios(rows)] >= 0]

        def terms(rows: Indices, repeats: Floats) -> Terms:
            points = self._frame.local(archive.points(rows))
            return Terms(points, self._seats[archive.scenarios(rows)], repeats, self._traits)

        def process(name: str, terms: Terms, values: Floats) -> ScenarioProcess:
            fitted = ScenarioProcess(terms, values, self._frame.size, memories.get(name))
            memories[name] = fitted.memory
            return fitted

        good = rows[archive.successes(rows) > 0]
        if not len(good):
            return 0
        shared = terms(good, archive.successes(good))
        self._outputs = [
            process(f"output {i}", shared, values) for i, values in enumerate(archive.means(good).T)
        ]
        rows = rows[: _RISK_HORIZON + 2 * len(self._traits)]
        if (failures := archive.failures(rows)).any():
            tries = failures + archive.successes(rows)
            self._risk = process("risk", terms(rows, tries), failures / tries)
        return len(good)

    def forecast(self, designs: list[Design], rng: Generator) -> Forecast:
        points, noisy = self._frame.local(self._space.points_of(designs)), self._judge.spec.noisy
        outputs = [
            model.predict(points, _DRAWS, 0.0 if noisy else _ROUGHNESS, rng) for model in self._outputs
        ]
        risks = self._risk.predict(points, _DRAWS, 0.0, rng) if self._risk else None
        prediction = Prediction(outputs, risks, self._panel.weights, [model.noise for model in self._outputs])
        if not noisy:
            self._insert_known(designs, prediction)
        return Forecast(designs, *self._judge.assess(prediction))

    def _insert_known(self, designs: list[Design], prediction: Prediction) -> None:
        """With enough of these the ranking is exact, however poor the models are."""
        known = [
            (index, seat, outcome.values)
            for index, design in enumerate(designs)
            for case, outcome in self._ledger.of(design).items()
            if (seat := self._seats[case.scenario]) >= 0
        ]
        if known and prediction.risks is not None:
            indices, seats, results = zip(*known, strict=True)
            prediction.risks[:, indices, seats] = [values is None for values in results]
        if successes := [entry for entry in known if entry[2]]:
            indices, seats, results = zip(*successes, strict=True)
            for output, values in zip(prediction.outputs, np.clip(results, -1e100, 1e100).T, strict=True):
                output[:, indices, seats] = values
