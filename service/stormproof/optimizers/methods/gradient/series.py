"""Which parameters form series, such as a rate over time, and a cosine basis along those.

A gradient that is smooth along a series has few large coefficients in that basis, so few simulations find it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import solve_triangular

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.core.stored import Stored
from stormproof.spec import Floats, Space, StudySpec

# Guesses. Up to the first, any number of series may be interleaved. Up to the second, only a divisor.
_ANY_COUNT, _MOST_SERIES = 24, 64
_ROUGH = 0.05  # the prior's share of variance that is not smooth. A guess, which the estimator soon corrects
# Of the common mode: its variance beside that of all the rest, and the additions to that which are tried.
_COMMON_SHARE, _MORE_COMMON = 0.2, (0.0, 1.0, 6.0)
_FEWEST_FOR_A_COMMON_MODE = 8  # series and single axes. Among fewer, each is better off with its own variance
# The slopes at which the layouts are compared. With random perturbations, a few dozen show ten smooth series.
_LOOK_EVERY, _BLOCK, _BLOCKS = 24, 96, 3
_CLEAR_LEAD, _HOPELESS = 3.0, 15.0  # differences of log-likelihood. Guesses


class Layout:
    """An orthonormal basis: the discrete cosine transform along each series, and the axis itself elsewhere.

    A series' coefficients take the places of its axes, the lowest frequency first. A Householder reflection
    then puts the *common mode*, in which all axes move together, in the first place. Totals tend to matter.
    """

    def __init__(self, dimension: int, series: Iterable[Sequence[int]]) -> None:
        by_length = defaultdict(list)
        for own in series:
            by_length[len(own)].append(own)
        self._blocks = [np.array(own) for length, own in by_length.items() if length > 1]
        self.count = sum(map(len, self._blocks))
        self._frequencies, self._series = np.zeros(dimension, dtype=np.int64), np.arange(dimension)
        for axes in self._blocks:
            self._frequencies[axes], self._series[axes] = np.arange(axes.shape[1]), axes[:, :1]
        self._mirror = np.zeros(dimension)
        if (self._frequencies == 0).sum() >= _FEWEST_FOR_A_COMMON_MODE:
            self._mirror = np.sqrt(np.bincount(self._series, minlength=dimension) / dimension)
            self._mirror[0] -= 1
            self._mirror *= np.sqrt(2) / np.linalg.norm(self._mirror)

    def coefficients(self, vectors: Floats) -> Floats:
        result = vectors.copy()
        for axes in self._blocks:
            result[..., axes] = dct(vectors[..., axes], norm="ortho")
        return self._reflected(result)

    def vectors(self, coefficients: Floats) -> Floats:
        result = self._reflected(coefficients)
        for axes in self._blocks:
            result[..., axes] = idct(result[..., axes], norm="ortho")
        return result

    @cached_property
    def partitions(self) -> list[Indices]:
        """Labels of the coefficients whose variances are learned together: by octave, and by series."""
        partitions = [np.ceil(np.log2(self._frequencies + 1)).astype(np.int64), self._series.copy()]
        for labels in partitions if self._mirror.any() else ():
            labels[0] = len(labels)
        return partitions

    @cached_property
    def prior(self) -> Floats:
        """The variances of a random walk along each series, with some roughness. Their mean is 1."""
        smooth, series = 1.0 / (1 + self._frequencies) ** 2, self._series
        smooth *= np.bincount(series)[series] / np.bincount(series, smooth)[series]
        variances = (1 - _ROUGH) * smooth + _ROUGH
        variances[0] += _COMMON_SHARE * len(variances) * self._mirror.any()
        return np.asarray(variances / variances.mean())

    def _reflected(self, rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ self._mirror)[..., None] * self._mirror)


def candidates(spec: StudySpec, space: Space) -> list[Layout]:
    """No series; each array, and the scalars as one more, cut up in regular ways; and series by name."""
    arrays = [list(axes) for axes in space.arrays.values()]
    stretches = [*arrays, sorted(set(space.first_axes.tolist()).difference(*arrays))]
    longest = max(map(len, stretches))
    ways: list[list[list[int]]] = [[]]
    for count in range(1, min(_MOST_SERIES, longest // 2) + 1):
        if count <= _ANY_COUNT or not longest % count:
            ways.append([axes[first::count] for axes in stretches for first in range(count)])
        if not longest % count:
            ways.append([part.tolist() for axes in stretches for part in np.array_split(axes, count)])
    for index in (r"\d+(?=\D*$)", r"\d+"):  # the last number in a name, or the first
        named = defaultdict(list)
        for parameter, axis in zip(spec.parameters, space.first_axes.tolist(), strict=True):
            named[re.sub(index, "", parameter.name, count=1)].append(axis)
        ways.append(list(named.values()))
    distinct = dict.fromkeys(tuple(sorted(tuple(axes) for axes in way if len(axes) > 1)) for way in ways)
    return [Layout(space.dimension, way) for way in distinct]


@dataclass
class LayoutChoice(Stored):
    """Chooses among the `candidates` by the marginal likelihood of the first slopes. Our own method."""

    evidence: Floats
    """Each candidate's log-likelihood on the finished blocks of slopes; -inf once it is ruled out."""
    chosen: int = 0
    blocks: int = 0
    rows: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The unfinished block: a realization, a difference, and the perturbation that caused it."""

    @classmethod
    def among(cls, layouts: list[Layout]) -> Self:
        """That there are no series is taken to be as likely as all the other candidates together."""
        return cls(np.log(len(layouts)) * np.eye(len(layouts))[0])

    def observe(self, layouts: list[Layout], realizations: Indices, rises: Floats, moves: Floats) -> None:
        if self.blocks >= _BLOCKS or np.isfinite(self.evidence).sum() == 1 or not rises.any():
            return
        new = np.column_stack([rises, moves]) / np.linalg.norm(moves, axis=1, keepdims=True)
        new[:, 0] /= np.sqrt(np.mean(new[:, 0] ** 2))  # the gradient changes its size from batch to batch
        before = len(self.rows)
        self.rows = np.vstack([*self.rows, np.column_stack([realizations, new])])
        finished = len(self.rows) >= _BLOCK
        if not finished and (self.blocks or before // _LOOK_EVERY == len(self.rows) // _LOOK_EVERY):
            return
        evidence = self.evidence.copy()
        for index in np.flatnonzero(np.isfinite(evidence)):
            evidence[index] += self._log_likelihood(layouts[index])
        if evidence.max() > evidence[self.chosen] + _CLEAR_LEAD:
            self.chosen = int(evidence.argmax())
        if finished:
            self.evidence = np.where(evidence > evidence.max() - _HOPELESS, evidence, -np.inf)
            self.blocks, self.rows = self.blocks + 1, np.empty((0, 0))

    def _log_likelihood(self, layout: Layout) -> float:
        """Half of the variance is shared between realizations. The scale is profiled out."""
        realizations, rises, moves = self.rows[:, 0], self.rows[:, 1], self.rows[:, 2:]
        weighted, totals = layout.coefficients(moves) * np.sqrt(layout.prior), moves.sum(axis=1)
        # The common mode is smooth in any order, so every candidate may have as much of it as suits it.
        covariances = weighted @ weighted.T + np.multiply.outer(_MORE_COMMON, np.outer(totals, totals))
        covariances *= (1 + (realizations[:, None] == realizations)) / 2 + 0.1 * np.eye(len(rises))
        likelihoods = []
        for factor in np.linalg.cholesky(covariances):
            whitened = solve_triangular(factor, rises, lower=True, check_finite=False)
            likelihoods.append(
                -len(rises) / 2 * np.log(whitened @ whitened) - np.log(factor.diagonal()).sum()
            )
        return float(max(likelihoods))
