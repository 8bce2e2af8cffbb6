"""A recursive Bayesian estimate of gradients from differences along random directions.

A realization's gradient is a part that all share, plus its own. Both have a diagonal covariance in the basis
of a `Layout`. The update is that of a Kalman filter, but its gain falls more slowly, since the gradient
changes as the centre moves. The search averages its centres to make up for that. The method is our own.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stormproof.optimizers.core.sample import Indices, Mask
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.methods.gradient.series import Layout
from stormproof.spec import Floats

# Tuned on waterflood and irradiation of benchmarks/ensemble, and on quadratics.
_FIRST_GAIN, _DECAY = (
    0.55,
    1 / 3,
)  # of the shared part; it falls by this power of the information
_LEAST_OWN_GAIN, _OWN_PASSES = 0.3, 50
_STIFFNESS_POWER = 0.4  # a gradient is a curvature times a distance, so this is 0.5 if distances are alike
_MOST_SHARE = 0.15  # of the variance, for one coefficient. With more, the others would hardly be learned
# Guesses.
_NUGGET = 0.05  # of a difference's variance, for what a linear model misses
_MEMORY, _PRIOR_SLOPES = 0.97, 4  # of the variances: their weight after a batch, and that of the prior
_LEAST_VARIANCE = 1e-3  # of the mean one, so that no coefficient is given up
_MOST_SURPRISE = 12  # times the median residual. More is taken for a jump in the output, and clipped


class Slopes(NamedTuple):
    """A batch of b differences, each between two designs in one realization."""

    moves: Floats
    """(b, dimension)"""
    residuals: Floats
    """(responses, b): the differences, less what the model predicts."""
    realizations: Indices
    importance: Floats
    """Of each row for the objective: its realization's weight, over the chance that it was picked."""
    noise_share: float
    """Of the residuals' variance in the `fine` rows."""
    fine: Mask
    """The rows that move no discrete axis."""


@dataclass
class Estimator(Stored):
    """The covariance of the gradients, by coefficient. All responses share it."""

    variances: Floats
    """Relative ones, with a mean of 1."""
    evidence: Floats
    """About how many recent slopes each variance rests on."""
    information: Floats
    """About how many times each coefficient has been measured."""

    @classmethod
    def on(cls, layout: Layout, information: float = 0.0) -> Self:
        return cls(layout.prior, np.zeros_like(layout.prior), np.full_like(layout.prior, information))

    @property
    def passes(self) -> float:
        """About how many whole gradients have been measured."""
        return float(self.information @ self.variances) / len(self.variances)

    @property
    def stiffness(self) -> Floats:
        """The relative curvature along each basis vector: at least 1, and more where gradients vary much."""
        return np.asarray(np.maximum(self.variances / np.median(self.variances), 1) ** _STIFFNESS_POWER)

    def corrections(
        self, layout: Layout, slopes: Slopes, multipliers: Floats, exact: bool
    ) -> tuple[Floats, dict[int, Floats]]:
        """To the shared gradients (responses, dimension), and to the own ones of each realization.

        The variances learn from the responses as the `multipliers` combine them. `exact` means that there
        is one realization and no chance, so that there is nothing to average.
        """
        moves, noise = layout.coefficients(slopes.moves), slopes.noise_share
        gains = _FIRST_GAIN / (1 + self.information) ** _DECAY if not exact else np.ones(moves.shape[1])
        gain = float(gains @ self.variances) / len(gains)
        alike = slopes.realizations[:, None] == slopes.realizations
        weighted = moves * self.variances
        whole = weighted @ moves.T
        covariance = (weighted * gains) @ moves.T + (1 - gain) * alike * whole
        # Noise is as large where a constraint has cut a move short.
        usual = whole.diagonal()[slopes.fine].mean() if slopes.fine.any() else 0.0
        covariance += np.diag(_NUGGET * whole.diagonal() + usual * (_NUGGET**2 + noise / (1 - noise)))
        inverse, sizes = np.linalg.inv(covariance), np.sqrt(covariance.diagonal())

        most = _MOST_SURPRISE * np.median(np.abs(slopes.residuals) / sizes, axis=1, keepdims=True) * sizes
        solved = np.where(most > 0, slopes.residuals.clip(-most, most), slopes.residuals) @ inverse
        pooled = np.vstack([solved[0] * slopes.importance, solved[1:]])
        present = np.unique(slopes.realizations)
        members = slopes.realizations == present[:, None]
        own_gain = (1 - gain) * max(_LEAST_OWN_GAIN, 1 / (1 + self.passes / _OWN_PASSES))
        own = layout.vectors(own_gain * (solved * members[:, None]) @ weighted)

        # The squared score of each variance, and its expectation.
        scores = (multipliers @ solved * members) @ moves
        scores /= np.abs(scores).max() or 1.0
        seen = gain * scores.sum(axis=0) ** 2 + (1 - gain) * (scores**2).sum(axis=0)
        expected = ((inverse * (gain + (1 - gain) * alike)) @ moves * weighted).sum(axis=0)
        self.information = self.information + (inverse @ moves * weighted).sum(axis=0)
        self._learn_variances(layout, self.variances * seen, expected)
        return layout.vectors(gains * (pooled @ weighted)), dict(zip(present.tolist(), own, strict=True))

    def _learn_variances(self, layout: Layout, seen: Floats, expected: Floats) -> None:
        """A stochastic step toward the maximum of the marginal likelihood, for each partition in turn."""
        if not seen.any():
            return
        surplus, variances = seen * expected.sum() / seen.sum() - expected, self.variances
        for labels in layout.partitions:
            change = np.bincount(labels, surplus) / (
                np.bincount(labels, self.evidence + expected) + _PRIOR_SLOPES
            )
            variances = variances * (1 + change.clip(-0.5, 1))[labels]
        variances = np.minimum(variances, max(_MOST_SHARE * variances.sum(), 4 * variances.mean()))
        self.variances = np.maximum(variances / variances.mean(), _LEAST_VARIANCE)
        self.evidence = _MEMORY * self.evidence + expected
