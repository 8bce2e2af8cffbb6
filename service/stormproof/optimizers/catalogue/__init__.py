"""The algorithms by name: their options, what each can honour, and how `auto` chooses."""

from typing import get_args

from stormproof.optimizers.algorithm import Algorithm, Standing
from stormproof.optimizers.catalogue import auto, formulations, plugins
from stormproof.optimizers.interface import Optimizer
from stormproof.optimizers.methods import (
    analysis,
    bayesian,
    gradient,
    response_surface,
    strategies,
    surrogate_cma,
    trust_region,
)
from stormproof.optimizers.methods.formulations import front, radius, taylor
from stormproof.optimizers.methods.response_surface import stochastic
from stormproof.spec import InvalidInputError, StudySpec
from stormproof.spec.base import Model
from stormproof.spec.errors import suggest

AUTO_SUMMARY = "Picks one of the others by the study's uncertainty and measure, and says why."

ALGORITHMS: dict[str, Algorithm] = {
    "trust-region": trust_region.ALGORITHM,
    "models": surrogate_cma.ALGORITHM,
    "gradient": gradient.ALGORITHM,
    "surface": response_surface.ALGORITHM,
    "stochastic-region": stochastic.ALGORITHM,
    **strategies.ALGORITHMS,
    **bayesian.ALGORITHMS,
    "front": front.ALGORITHM,
    "radius": radius.ALGORITHM,
    "taylor": taylor.ALGORITHM,
}
ALGORITHMS |= plugins.installed(taken=["auto", analysis.NAME, *ALGORITHMS])


def choose(spec: StudySpec) -> tuple[str, str]:
    """The algorithm for a new study and the reason for it. Refuses a choice that cannot work."""
    name, reason = spec.algorithm.name, "named in the study"
    if name == analysis.NAME:  # it is no search, so it is not in the catalogue, and no other could stand in
        analysis.check(spec)
        return name, "it judges the initial design, with no search"
    if name == "auto":
        name, reason = auto.choose(spec, ALGORITHMS)
    if name not in ALGORITHMS:
        raise InvalidInputError.at(
            "algorithm", "name", say=f"is unknown; {suggest(name, ['auto', *ALGORITHMS])}"
        )
    if objection := objection_of(name, spec):
        worthwhile = (other for other, entry in by_standing().items() if entry.standing != "baseline")
        able = ", ".join(other for other in worthwhile if not objection_of(other, spec))
        mend = f"use auto, {able}" if able else "no algorithm honours all of this study"
        raise InvalidInputError.at("algorithm", "name", say=f"{name} {objection}; {mend}")
    strategies.check_sizes(spec, _options(spec, name))
    return name, reason


def by_standing() -> dict[str, Algorithm]:
    """The few that most people need come first."""
    return dict(sorted(ALGORITHMS.items(), key=lambda entry: get_args(Standing).index(entry[1].standing)))


def objection_of(name: str, spec: StudySpec) -> str | None:
    """Why an algorithm cannot honour a study, if it cannot."""
    return formulations.objection(ALGORITHMS[name], spec)


def build(spec: StudySpec, name: str, seed: int) -> Optimizer:
    """A new optimizer. `name` is what `choose` gave when the study was created."""
    if name == analysis.NAME:
        return analysis.Analysis(spec, seed)
    if name not in ALGORITHMS:
        raise LookupError(f"this server has no algorithm {name!r}; install the package that offers it")
    return ALGORITHMS[name].build(spec, _options(spec, name), seed)


def _options(spec: StudySpec, name: str) -> Model:
    return ALGORITHMS[name].options.parse(spec.algorithm.model_extra, under=("algorithm",))
