"""Ensembles of 50 realizations over controls from 0 to 1, with the gradients that the references need.

Each has a cost, which is minimized, and a load, which a study may limit.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.special import expit

from stormproof.optimizers.core.sample import Indices
from stormproof.spec import Floats

REALIZATIONS = 50
EVERY = np.arange(REALIZATIONS)


class Ensemble(ABC):
    start = 0.5
    """Of every control."""

    def __init__(self, controls: int) -> None:
        self.controls = controls

    @abstractmethod
    def outputs(self, x: Floats, realizations: Indices) -> Floats:
        """The cost and the load, for each row of controls in its realization."""

    @abstractmethod
    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """Of the sum of all outputs of one design, weighted by a (realizations, 2) array."""

    def everywhere(self, x: Floats) -> Floats:
        return self.outputs(np.tile(x, (REALIZATIONS, 1)), EVERY)


def _from_here_on(values: Floats) -> Floats:
    return np.asarray(values[:, ::-1].cumsum(axis=1)[:, ::-1])


class Waterflood(Ensemble):
    """Ten injectors feed eight producers through channels that differ by realization.

    The controls are the ten rates of the first period, then those of the second, and so on. The cost is minus
    the net present value, and the load is the water produced.
    """

    def __init__(self, controls: int) -> None:
        super().__init__(controls)
        rng, self._periods = np.random.default_rng(0), controls // 10
        links = np.exp(rng.normal(0, 1.2, (10, 8)) + rng.normal(0, 0.8, (REALIZATIONS, 10, 8)))
        self._share = links / links.sum(axis=2, keepdims=True)
        self._volume = 0.08 * np.exp(rng.normal(0, 0.7, (10, 1)) + rng.normal(0, 0.6, (REALIZATIONS, 10, 8)))
        self._discount = np.exp(-1.5 * (np.arange(self._periods) + 0.5) / self._periods)

    def _flood(self, x: Floats, realizations: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        rate, share = 2 * x.reshape(-1, self._periods, 10), self._share[realizations]
        resistance = 1 + 0.25 * (rate @ share)[:, :, None]
        flow = rate[..., None] * share[:, None] / (resistance * self._periods)
        return rate, resistance, flow, np.tanh(flow.cumsum(axis=1) / self._volume[realizations, None])

    def outputs(self, x: Floats, realizations: Indices) -> Floats:
        rate, _, flow, swept = self._flood(x, realizations)
        oil = np.diff(np.einsum("rtij,rij->rt", swept, self._volume[realizations]), prepend=0)
        water = flow.sum(axis=(2, 3)) - oil
        cash = 10 * oil - 2.5 * water - (1.2 * rate + 0.5 * rate**2).sum(axis=2) / self._periods
        return np.column_stack([-cash @ self._discount, water.sum(axis=1)])

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        rate, resistance, flow, swept = self._flood(x, EVERY)
        of_water = 2.5 * weights[:, :1] * self._discount + weights[:, 1:]
        of_oil = -10 * weights[:, :1] * self._discount - of_water
        of_swept = -np.diff(of_oil, append=0)[..., None, None]
        of_flow = _from_here_on(of_swept * (1 - swept**2)) + of_water[..., None, None]
        of_inflow = (
            of_flow / self._periods - 0.25 * (of_flow * flow).sum(axis=2, keepdims=True)
        ) / resistance
        pumping = weights[:, 0].sum() * self._discount[:, None] * (1.2 + rate[0]) / self._periods
        return np.asarray(2 * (np.einsum("rtij,rij->ti", of_inflow, self._share) + pumping).ravel())


class Irradiation(Ensemble):
    """Beams in no order each reach a few cells. Targets are to get a dose, and other cells to stay below one.

    Neighbouring controls have nothing in common, and their effects differ in size. A realization changes the
    strength of each beam and the uptake of each cell. The load is the mean dose outside the targets.
    """

    start = 0.3

    def __init__(self, controls: int) -> None:
        super().__init__(controls)
        rng, cells = np.random.default_rng(1), 2 * controls
        reached = rng.integers(cells, size=8 * controls), np.repeat(np.arange(controls), 8)
        sizes = rng.exponential(0.25, 8 * controls) * np.repeat(rng.lognormal(0, 0.4, controls), 8)
        self._reach = sparse.csr_array((sizes, reached), shape=(cells, controls))
        self._target = rng.random(cells) < 0.5
        self._wanted = self._reach @ rng.beta(1, 1.5, controls) * np.where(self._target, 1.2, 0.7)
        self._strength = rng.lognormal(0, 0.2, (REALIZATIONS, controls))
        self._uptake = rng.lognormal(0, 0.15, (REALIZATIONS, cells)) * rng.lognormal(
            0, 0.08, (REALIZATIONS, 1)
        )

    def _doses(self, x: Floats, realizations: Indices) -> tuple[Floats, Floats]:
        dose = (self._reach @ (x * self._strength[realizations]).T).T * self._uptake[realizations]
        return dose, np.where(self._target, dose - self._wanted, np.maximum(dose - self._wanted, 0))

    def outputs(self, x: Floats, realizations: Indices) -> Floats:
        dose, miss = self._doses(x, realizations)
        return np.column_stack([np.sqrt(0.1 + miss**2).mean(axis=1), (dose * ~self._target).mean(axis=1)])

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        _, miss = self._doses(x, EVERY)
        of_dose = weights[:, :1] * miss / np.sqrt(0.1 + miss**2) + weights[:, 1:] * ~self._target
        of_beams = (self._reach.T @ (of_dose * self._uptake).T).T * self._strength
        return np.asarray(of_beams.sum(axis=0) / len(self._target))


class Hydropower(Ensemble):
    """Four reservoirs in a cascade release water against prices that have a cycle and jump from step to step.

    The controls are all releases of the first reservoir, then those of the second, and so on. A realization
    sets the inflows and the prices. Levels that leave their band are penalized. The load is the mean squared
    flow below the last dam. No setting of the method was chosen on this problem.
    """

    def __init__(self, controls: int) -> None:
        super().__init__(controls)
        rng, self._steps = np.random.default_rng(2), controls // 4
        time, shape = (np.arange(self._steps) + 0.5) / self._steps, (REALIZATIONS, 4, self._steps)
        season = 1 + 0.6 * np.sin(2 * np.pi * (time + rng.normal(0, 0.08, (REALIZATIONS, 4, 1))))
        self._inflow = (
            np.array([[0.35], [0.1], [0.05], [0.1]]) * season * rng.lognormal(0, 0.2, (*shape[:2], 1))
        )
        cycle = 1 + 0.3 * np.sin(6 * np.pi * time) + rng.normal(0, 0.15, self._steps)
        self._price = (
            cycle * rng.lognormal(0, 0.15, (REALIZATIONS, 1, self._steps)) * [[1], [0.6], [1.5], [0.8]]
        )

    def _levels(self, x: Floats, realizations: Indices) -> tuple[Floats, Floats]:
        release = x.reshape(-1, 4, self._steps)
        net = self._inflow[realizations] - np.diff(release, axis=1, prepend=0)
        return release, 5 * net.cumsum(axis=2) / self._steps

    def outputs(self, x: Floats, realizations: Indices) -> Floats:
        release, level = self._levels(x, realizations)
        income = self._price[realizations] * (1 + 0.2 * level) * (release - 0.5 * release**2)
        outside = np.logaddexp(0, 8 * (level - 0.6)) + np.logaddexp(0, -8 * (level + 0.6))
        cost = (0.1 * outside - income).mean(axis=2).sum(axis=1) - 0.12 * level[:, :, -1] @ [4, 3, 2, 1]
        return np.column_stack([cost, ((release[:, 3] + self._inflow[realizations, 3]) ** 2).mean(axis=1)])

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        release, level = self._levels(x, EVERY)
        of_level = 0.8 * (expit(8 * (level - 0.6)) - expit(-8 * (level + 0.6)))
        of_level = (of_level - 0.2 * self._price * (release - 0.5 * release**2)) / self._steps
        of_level[:, :, -1] -= 0.12 * np.array([4, 3, 2, 1])
        of_net = 5 * _from_here_on(np.tensordot(weights[:, 0], of_level, 1)) / self._steps
        direct = np.tensordot(weights[:, 0], self._price * (1 + 0.2 * level) * (release - 1), 1)
        direct[3] += 2 * weights[:, 1] @ (release[0, 3] + self._inflow[:, 3])
        return np.asarray((direct / self._steps + np.diff(of_net, axis=0, append=0)).ravel())


PROBLEMS: dict[str, type[Ensemble]] = {
    "waterflood": Waterflood,
    "irradiation": Irradiation,
    "hydropower": Hydropower,
}
