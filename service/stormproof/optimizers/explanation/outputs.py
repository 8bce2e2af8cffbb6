"""Each output at the design: its distribution and its drivers, from simulations or else from its model."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from stormproof.optimizers.core.limits import ERROR_MARKER
from stormproof.optimizers.core.sample import Sample
from stormproof.optimizers.explanation.drivers import Response, sobol_indices
from stormproof.optimizers.explanation.factors import Factors, even_rows
from stormproof.optimizers.explanation.findings import Distribution, Drivers, OutputExplanation
from stormproof.optimizers.explanation.models import Models, WithheldError, root_mean_square
from stormproof.optimizers.interface import Outcome
from stormproof.optimizers.risk import measures
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.surrogates.output import BinarySurrogate
from stormproof.spec import Floats

_ROWS, _CHECKED_ROWS, _BINS = 4096, 128, 40
_LEAST_SIMULATIONS = 10  # for a histogram, or to say that an output does not vary
# Of an output's spread at the design. The model then misses 6% of the variance, and an index about as much.
_LARGEST_ERROR = 0.25
_MOST_CRASHES = 0.1  # of the design's simulations; a model knows nothing of the outputs where they crash


class OutputExplainer:
    """`own` are the outcomes of the design itself. `models` may be the reason why there are none."""

    def __init__(self, goal: Goal, own: Sequence[Outcome], models: Models | str) -> None:
        self._goal, self._spec, self._models = goal, goal.spec, models
        good = list(filter(_succeeded, own))
        self._all = goal.sample(good) if good else None
        # An import's inputs were not drawn from the study's distributions.
        plain = [outcome for outcome in own if not (outcome.request.case.probe or outcome.inputs)]
        self._crashed = 1 - np.mean(list(map(_succeeded, plain))) if plain else 0.0
        plain = list(filter(_succeeded, plain))
        covered = len({outcome.request.case.scenario for outcome in plain}) == goal.scenario_count
        enough = covered and (len(plain) >= _LEAST_SIMULATIONS or not goal.spec.is_random)
        self._plain = goal.sample(plain) if enough else None

    def explain_all(self, series: Collection[str]) -> list[OutputExplanation]:
        """One for each output, but for one of the `series`, one for each entry that a limit looks at."""
        found: dict[object, OutputExplanation] = {}
        for column in dict.fromkeys(self._spec.compared_outputs.first_columns):
            name = self._spec.outputs[column]
            if (key := column if name in series else name) not in found:
                found[key] = self._explain(name, column)
            if name in series:
                limit = self._spec.compared_outputs.constraints[column]
                found[key].entry = (
                    "largest" if limit.min is None else "smallest" if limit.max is None else "nearest"
                )
        return list(found.values())

    def _explain(self, name: str, column: int) -> OutputExplanation:
        try:
            distribution, drivers = self._simulated(column) or self._modelled(column)
        except WithheldError as reason:
            drivers = Drivers(withheld=str(reason))
            distribution = Distribution(withheld=str(reason))
            if self._plain:
                distribution = _of_sample(self._goal, self._plain, column)
        return OutputExplanation(
            name=name,
            is_objective=not column,
            model=None if isinstance(self._models, str) else self._models.outputs[column].quality,
            distribution=distribution,
            drivers=drivers,
        )

    @cached_property
    def _factors(self) -> Factors:
        return Factors(self._spec)

    def _simulated(self, column: int) -> tuple[Distribution, Drivers] | None:
        """No model is needed where every scenario was simulated and nothing is random, or nothing varies."""
        if self._plain and not self._spec.is_random:
            table = self._plain.means(self._plain.scenarios)[1][:, column]
            inputs = sobol_indices(self._factors, lambda rows: table[self._factors.scenarios(rows)])
            return _of_sample(self._goal, self._plain, column), Drivers(source="simulations", inputs=inputs)
        own = self._all
        if not own or len(own) < _LEAST_SIMULATIONS or np.ptp(own.values[:, column]):
            return None
        everywhere = len(np.unique(own.scenarios)) == self._goal.scenario_count
        return (_of_sample(self._goal, own, column), Drivers(source="simulations")) if everywhere else None

    def _modelled(self, column: int) -> tuple[Distribution, Drivers]:
        if isinstance(models := self._models, str):
            raise WithheldError(models)
        if self._crashed > _MOST_CRASHES:
            raise WithheldError(f"{self._crashed:.0%} of the design's own simulations crash")
        fitted, factors = models.outputs[column], self._factors
        if isinstance(surrogate := fitted.surrogate, BinarySurrogate):
            raise WithheldError("it only says pass or fail")
        models.require_covered(models.point)

        def coordinates(rows: Floats) -> Floats:
            return models.neighbourhood.of_runs(models.point, factors.draws(rows), factors.scenarios(rows))

        def response(rows: Floats) -> Floats:
            noise = surrogate.noise * ndtri(rows[:, -1]) if self._spec.noisy else 0.0
            return surrogate.unwarped(surrogate.mean(coordinates(rows)) + noise)

        rows = even_rows(_ROWS, factors.width)
        return _trusted(factors, response, rows, fitted.output_errors(coordinates(rows[:_CHECKED_ROWS])))


def _succeeded(outcome: Outcome) -> bool:
    """As in the models, an output that is an error marker counts as a crash."""
    return outcome.values is not None and max(map(abs, outcome.values)) < ERROR_MARKER


def _trusted(
    factors: Factors, response: Response, rows: Floats, errors: Floats
) -> tuple[Distribution, Drivers]:
    values, error = response(rows), root_mean_square(errors)
    if not error <= _LARGEST_ERROR * values.std():
        raise WithheldError(
            f"the model's cross-validated error at the design, {error:.2g}, is too large beside the "
            f"output's standard deviation there, {values.std():.2g}"
        )
    distribution = _distribution(values, np.full(len(values), 1 / len(values)), _BINS)
    drivers = Drivers(
        source="model", inputs=sobol_indices(factors, response), error=error / (values.std() or 1)
    )
    return distribution.model_copy(update={"source": "model"}), drivers


def _of_sample(goal: Goal, sample: Sample, column: int) -> Distribution:
    bins = min(_BINS, 2 * round(len(sample) ** 0.5))
    found = _distribution(sample.values[:, column], sample.probabilities(goal.scenario_weights), bins)
    return found.model_copy(update={"source": "simulations", "simulations": len(sample)})


def _distribution(values: Floats, weights: Floats, bins: int) -> Distribution:
    low, high = values.min(), values.max()
    edges = np.linspace(low, high, bins + 1 if low < high else 2)
    shares = np.bincount(np.searchsorted(edges[1:-1], values, side="right"), weights, len(edges) - 1)
    return Distribution(
        mean=float(measures.mean(values, weights)) if low < high else low,
        std=float(measures.std(values, weights)) if low < high else 0.0,
        edges=edges.tolist(),
        shares=shares.tolist(),
        percentiles=np.percentile(values, range(101), method="inverted_cdf", weights=weights).tolist(),
    )
