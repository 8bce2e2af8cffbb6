"""Sobol indices and importance factors against their closed forms, at 300 simulations."""

from collections.abc import Iterator

from benchmarks.explanation.runs import explained
from stormproof.optimizers.explanation.findings import Drivers, Failure
from stormproof.problems.sensitivity import ISHIGAMI, ISHIGAMI_INDICES, LINEAR_LIMIT, LINEAR_SHARES

HEADINGS = ["Figures", "After", "Given", "Median error", "Largest error"]
_ALGORITHMS = "analysis", "trust-region", "uh-cma"


def rows(seeds: int) -> Iterator[list[str]]:
    """A run's error is that of its worst figure."""
    for algorithm in _ALGORITHMS:
        runs = [explained(ISHIGAMI, algorithm, 300, seed, whole=False)[0].findings for seed in range(seeds)]
        errors = [_sobol_error(run.outputs[0].drivers, ISHIGAMI_INDICES) for run in runs]
        yield _row("Ishigami, Sobol indices", algorithm, errors)
    both = {name: (share, share) for name, share in LINEAR_SHARES.items()}
    for algorithm in _ALGORITHMS:
        runs = [
            explained(LINEAR_LIMIT, algorithm, 300, seed, whole=False)[0].findings for seed in range(seeds)
        ]
        yield _row(
            "Linear limit, Sobol indices", algorithm, [_sobol_error(r.outputs[1].drivers, both) for r in runs]
        )
        yield _row(
            "Linear limit, importance factors",
            algorithm,
            [_importance_error(r.limits[0].failure) for r in runs],
        )


def _sobol_error(drivers: Drivers, truth: dict[str, tuple[float, float]]) -> float | None:
    errors = (
        max(abs(d.first_order - truth[d.name][0]), abs(d.total - truth[d.name][1])) for d in drivers.inputs
    )
    return max(errors, default=None)


def _importance_error(failure: Failure) -> float | None:
    return max((abs(own.share - LINEAR_SHARES[own.name]) for own in failure.importance), default=None)


def _row(figures: str, algorithm: str, errors: list[float | None]) -> list[str]:
    given = sorted(error for error in errors if error is not None)
    shown = [f"{given[len(given) // 2]:.3f}", f"{given[-1]:.3f}"] if given else ["", ""]
    return [figures, f"`{algorithm}`", f"{len(given)} of {len(errors)}", *shown]
