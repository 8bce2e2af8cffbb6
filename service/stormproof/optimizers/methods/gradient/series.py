"""Which parameters form series, such as a rate over time, and a cosine basis along those.

A gradient that is smooth along a series has few large coefficients in that basis, so few simulations find it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.core.stored import Stored
from stormproof.spec import Floats, Space, StudySpec

# Guesses. Up to the first, any number of series may be interleaved. Up to the second, only a divisor.
_ANY_COUNT, _MOST_SERIES = 24, 64
_ROUGH = 0.05  # the prior's share of variance that is not smooth. A guess, which the estimator soon corrects
# The slopes at which the layouts are compared. With random perturbations, a few dozen show ten smooth series.
_LOOK_EVERY, _BLOCK, _BLOCKS = 24, 96, 3
_CLEAR_LEAD, _HOPELESS = 3.0, 15.0  # differences of log-likelihood. Guesses


class Layout:
    """An orthonormal basis: the discrete cosine transform along each series, and the axis itself elsewhere.

    A series' coefficients take the places of its axes, the lowest frequency first.
    """

    def __init__(self, dimension: int, series: Iterable[Sequence[int]]) -> None:
        by_length = defaultdict(list)
        for axes in series:
            by_length[len(axes)].append(axes)
        self._dimension = dimension
        self._blocks = [np.array(own) for length, own in by_length.items() if length > 1]
        self.count = sum(map(len, self._blocks))

    def coefficients(self, vectors: Floats) -> Floats:
        result = vectors.copy()
        for axes in self._blocks:
            result[..., axes] = dct(vectors[..., axes], norm="ortho")
        return result

    def vectors(self, coefficients: Floats) -> Floats:
        result = coefficients.copy()
        for axes in self._blocks:
            result[..., axes] = idct(coefficients[..., axes], norm="ortho")
        return result

    @cached_property
    def frequencies(self) -> Indices:
        frequencies = np.zeros(self._dimension, dtype=np.int64)
        for axes in self._blocks:
            frequencies[axes] = np.arange(axes.shape[1])
        return frequencies

    @cached_property
    def partitions(self) -> list[Indices]:
        """Labels of the coefficients whose variances are learned together: by octave, and by series."""
        series = np.arange(self._dimension)
        for axes in self._blocks:
            series[axes] = axes[:, :1]
        return [np.ceil(np.log2(self.frequencies + 1)).astype(np.int64), series]

    @cached_property
    def prior(self) -> Floats:
        """The variances of a random walk along each series, with some roughness. Their mean is 1."""
        smooth, series = 1.0 / (1 + self.frequencies) ** 2, self.partitions[1]
        smooth *= np.bincount(series)[series] / np.bincount(series, smooth)[series]
        return np.asarray((1 - _ROUGH) * smooth + _ROUGH)


def candidates(spec: StudySpec, space: Space) -> list[Layout]:
    """No series first. Then each array, and the scalars as one more, cut up in regular ways; then by names."""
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

    def observe(self, layouts: list[Layout], realizations: Indices, rises: Floats, moves: Floats) -> None:
        if self.blocks >= _BLOCKS or np.isfinite(self.evidence).sum() == 1 or not rises.any():
            return
        new = np.column_stack([rises, moves]) / np.linalg.norm(moves, axis=1, keepdims=True)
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
        # A slope that all parameters share is smooth in any order, so every candidate is given it.
        covariance = weighted @ weighted.T + np.outer(totals, totals) / 2
        covariance *= (1 + (realizations[:, None] == realizations)) / 2 + 0.1 * np.eye(len(rises))
        factor = np.linalg.cholesky(covariance)
        whitened = np.linalg.solve(factor, rises / np.abs(rises).max())
        return float(-len(rises) / 2 * np.log(whitened @ whitened) - np.log(factor.diagonal()).sum())
