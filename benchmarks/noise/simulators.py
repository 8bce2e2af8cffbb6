"""Small stochastic simulators of queues, stock and projects. All are our own.

Each is split in two, so that common random numbers are exact and many replications run as one array: `draw`
gives a row of random inputs for each replication, and `run` maps rows of designs and of inputs to outputs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from stormproof.spec import Floats


@dataclass(frozen=True)
class Simulator:
    name: str
    draw: Callable[[Generator, int], Floats]
    run: Callable[[Floats, Floats], Floats]
    """Gives the cost of each row, or a column of costs and one for the output `limited`."""
    initial: tuple[float, ...]
    low: float
    high: float
    whole: bool = False
    study: dict[str, Any] = field(default_factory=dict)
    """Further keys of the study."""

    def spec(self, simulations: int, common: bool) -> dict[str, Any]:
        kind = "int" if self.whole else "float"
        parameters = [
            {"name": f"x{index}", "type": kind, "low": self.low, "high": self.high, "initial": value}
            for index, value in enumerate(self.initial)
        ]
        return {
            "parameters": parameters,
            "noisy": True,
            "common_random_numbers": common,
            "budget": {"simulations": simulations},
            **self.study,
        }


def lognormal(rng: Generator, sigma: float, *shape: int) -> Floats:
    """With a mean of 1."""
    return rng.lognormal(-(sigma**2) / 2, sigma, shape)


def departures(arrivals: Floats, services: Floats) -> Floats:
    """From one server that takes its customers in turn, along the last axis: Lindley's recursion."""
    work = services.cumsum(axis=-1)
    return np.asarray(work + np.maximum.accumulate(arrivals - work + services, axis=-1))


_CUSTOMERS, _STATION_WORK, _STATION_PRICES = 50, (1.0, 0.3, 2.0, 0.7), np.array([1.0, 0.4, 0.5, 3.0])


def draw_line(rng: Generator, count: int) -> Floats:
    arrivals = rng.exponential(1, (count, 1, _CUSTOMERS)).cumsum(axis=-1)
    return np.concatenate([arrivals, lognormal(rng, 1.0, count, len(_STATION_WORK), _CUSTOMERS)], axis=1)


def sojourn(rates: Floats, inputs: Floats) -> Floats:
    """The mean time that customers spend in four queues in series."""
    times = inputs[:, 0]
    for station, work in enumerate(_STATION_WORK):
        times = departures(times, work * inputs[:, station + 1] / rates[:, [station]])
    return np.asarray((times - inputs[:, 0]).mean(axis=1))


def line(rates: Floats, inputs: Floats) -> Floats:
    """Long waits cost more than in proportion, so the cost and its noise blow up at low rates."""
    return np.asarray(sojourn(rates, inputs) ** 1.5 + rates @ _STATION_PRICES)


_WEEKS = 30


def draw_demand(rng: Generator, count: int) -> Floats:
    return 40 * lognormal(rng, 0.9, count, _WEEKS)


def stock_and_shortage(policy: Floats, demands: Floats) -> tuple[Floats, Floats]:
    """The weekly cost of orders and stock, and the backlog. A batch takes two weeks, and is of fixed size."""
    point, batch = policy[:, :1], policy[:, 1:]
    sold = demands.cumsum(axis=1)
    orders = np.floor(sold / batch + demands[:, :1] % 1)  # the first cycle is under way at a random phase
    level = (point + batch * (1 - demands[:, :1] % 1 + orders))[:, :-2] - sold[:, 2:]
    cost = 150 * orders[:, -1] / _WEEKS + np.maximum(level, 0).mean(axis=1)
    return cost, np.maximum(-level, 0).mean(axis=1)


def reordering(policy: Floats, demands: Floats) -> Floats:
    cost, backlog = stock_and_shortage(policy, demands)
    return cost + 12 * backlog


_TASKS = 20
_LAYOUT = np.random.default_rng(5)
_PREDECESSORS = {task: _LAYOUT.integers(max(task - 6, 0), task, 2) for task in range(3, _TASKS)}
_TASK_WORK, _CREW_PRICES = _LAYOUT.lognormal(1.5, 0.9, _TASKS), _LAYOUT.lognormal(-1, 0.7, _TASKS)


def draw_tasks(rng: Generator, count: int) -> Floats:
    return np.asarray(_TASK_WORK * lognormal(rng, 0.7, count, _TASKS))


def makespan(crews: Floats, work: Floats) -> Floats:
    """The longest path through a network of tasks, which larger crews shorten less than in proportion."""
    ends = (work / crews**0.8).T.copy()
    for task, before in _PREDECESSORS.items():
        ends[task] += np.maximum(ends[before[0]], ends[before[1]])
    return np.asarray(ends.max(axis=0))


def project(crews: Floats, work: Floats) -> Floats:
    return np.asarray(makespan(crews, work) + crews @ _CREW_PRICES)


_APPEAL = np.array([60.0, 35, 25, 12, 8, 5, 3, 2])
_PRICES, _COSTS = np.array([5.0, 6, 9, 7, 12, 6, 15, 4]), np.array([3.0, 2, 6, 2, 5, 5.8, 4, 3.9])


def draw_shoppers(rng: Generator, count: int) -> Floats:
    rates = _APPEAL * lognormal(rng, 0.5, count, 1) * lognormal(rng, 0.4, count, len(_APPEAL))
    return np.asarray(rng.poisson(rates), dtype=float)


def shelf(stock: Floats, demands: Floats) -> Floats:
    """Minus the profit on perishable goods. Half of those who find theirs sold out try the next one."""
    wanted = demands + np.roll(np.maximum(demands - stock, 0), 1, axis=1) // 2
    return np.asarray(stock @ _COSTS - np.minimum(wanted, stock) @ _PRICES)


def draw_lives(rng: Generator, count: int) -> Floats:
    return np.stack([12 * rng.weibull(2.5, (count, 12)), 1 + rng.pareto(2.5, (count, 12))], axis=1)


def replacement(age: Floats, inputs: Floats) -> Floats:
    """The cost per year of twelve parts, each replaced at an age or at a breakdown with a Pareto cost."""
    lives, damages = inputs[:, 0], inputs[:, 1]
    return np.asarray((1 + 4 * damages * (lives < age)).sum(axis=1) / np.minimum(lives, age).sum(axis=1))


TUNED_ON = [
    Simulator("replacement age", draw_lives, replacement, (1.5,), 0.01, 1000),
    Simulator("reorder point", draw_demand, reordering, (400, 500), 1, 20_000),
    Simulator("queues in series", draw_line, line, (6,) * 4, 0.01, 1000),
    Simulator("shelf stock", draw_shoppers, shelf, (15,) * 8, 0, 500, whole=True),
    Simulator("project network", draw_tasks, project, (2,) * _TASKS, 1, 100),
]


def priced_service(design: Floats, inputs: Floats) -> Floats:
    """Minus the profit of two queues in series, whose demand falls with the price."""
    price, rates = design[:, 0], design[:, 1:]
    demand = 20 / (1 + (price / 6) ** 3)
    times = arrivals = inputs[:, 0] / demand[:, None]
    for station in range(2):
        times = departures(times, inputs[:, station + 1] / rates[:, [station]])
    return np.asarray(demand * (4 * (times - arrivals).mean(axis=1) - price) + rates @ [0.9, 0.4])


_PATIENTS = 12


def draw_patients(rng: Generator, count: int) -> Floats:
    lengths = np.resize([10.0, 25, 15], _PATIENTS) * lognormal(rng, 0.8, count, _PATIENTS)
    return np.asarray(lengths * (rng.random((count, _PATIENTS)) > 0.15))


def clinic(gaps: Floats, lengths: Floats) -> Floats:
    """The waiting of the patients who come, and the length of the doctor's day, from the gaps in the book."""
    booked = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
    ends = departures(booked, lengths)
    return np.asarray(((ends - lengths - booked) * (lengths > 0)).sum(axis=1) + 3 * ends[:, -1])


_SHIFTS = 30
_CALLS = 25 + 20 * np.sin(np.arange(_SHIFTS) / 3)
_WAGES = np.where(np.arange(_SHIFTS) % 10 == 9, 4.0, 1.0)


def draw_calls(rng: Generator, count: int) -> Floats:
    rates = _CALLS * lognormal(rng, 0.25, count, 1) * lognormal(rng, 0.3, count, _SHIFTS)
    return np.asarray(rng.poisson(rates), dtype=float)


def help_desk(staff: Floats, calls: Floats) -> Floats:
    """Wages, and a cost of the backlog that each shift leaves to the next. Every tenth shift is dear."""
    surplus = (calls - staff).cumsum(axis=1)
    backlog = surplus - np.minimum(np.minimum.accumulate(surplus, axis=1), 0)
    return np.asarray(staff @ _WAGES + 0.8 * backlog.sum(axis=1) + 3 * backlog[:, -1])


HELD_OUT = [
    Simulator("priced service", draw_line, priced_service, (10, 10, 10), 0.1, 500),
    Simulator("clinic bookings", draw_patients, clinic, (30,) * (_PATIENTS - 1), 0, 480),
    Simulator("help desk", draw_calls, help_desk, (40,) * _SHIFTS, 0, 1000, whole=True),
]


def _line_with_a_limit(rates: Floats, inputs: Floats) -> Floats:
    return np.column_stack([rates @ _STATION_PRICES, sojourn(rates, inputs)])


def _stock_with_a_limit(policy: Floats, demands: Floats) -> Floats:
    return np.column_stack(stock_and_shortage(policy, demands))


def _limit(most: float, **more: float) -> dict[str, Any]:
    return {"constraints": [{"output": "limited", "max": most, **more}]}


def _total(count: int, most: float) -> dict[str, Any]:
    return {"parameter_constraints": [{"weights": {f"x{index}": 1 for index in range(count)}, "max": most}]}


def _measure(name: str, **more: float) -> dict[str, Any]:
    return {"objective": {"measure": name, **more}}


_LINE, _STOCK, _CREWS = ((6,) * 4, 0.01, 1000), ((400, 500), 1, 20_000), ((2,) * _TASKS, 1, 100)
OTHER_FORMS = [
    Simulator("queues, mean time limited", draw_line, _line_with_a_limit, *_LINE, study=_limit(2.5)),
    Simulator("stock, mean backlog limited", draw_demand, _stock_with_a_limit, *_STOCK, study=_limit(3)),
    Simulator("project, total crew limited", draw_tasks, makespan, *_CREWS, study=_total(_TASKS, 50)),
    Simulator("shelf, total limited", draw_shoppers, shelf, (8,) * 8, 0, 500, True, _total(8, 80)),
    Simulator(
        "queues, chance limited", draw_line, _line_with_a_limit, *_LINE, study=_limit(2.5, probability=0.9)
    ),
    Simulator("queues, `mean_std`", draw_line, line, *_LINE, study=_measure("mean_std", k=2)),
    Simulator("stock, `quantile`", draw_demand, reordering, *_STOCK, study=_measure("quantile", alpha=0.9)),
    Simulator("project, `cvar`", draw_tasks, project, *_CREWS, study=_measure("cvar", alpha=0.9)),
]
