"""`stochastic-region`: a trust-region method for simulators with chance inside. See `docs/surface.md`.

`optimizer` samples `blocks` of mirrored pairs in a `region` of the `coordinates`. In each iteration of the
`search`, `fit` regresses each output on a `polynomial`, `step` moves the centre, and `adaptation` sizes and
shapes the next region.
"""

from stormproof.optimizers.algorithm import ANY_DISTRIBUTION, Algorithm
from stormproof.optimizers.methods.response_surface.stochastic.optimizer import (
    StochasticOptimizer,
    StochasticOptions,
)
from stormproof.spec import StudySpec

_MOST_PARAMETERS = 100  # the cost of a fit grows with their cube


def _objection(spec: StudySpec) -> str | None:
    if not spec.is_random:
        return "averages, which needs a tolerance, an environment or 'noisy: true'"
    if any(parameter.dimensions > 1 for parameter in spec.parameters):
        return "fits polynomials, which cannot take a choice among unordered values"
    if spec.joint_probability is not None:
        return "models each limit apart, so it cannot honour a joint_probability"
    return f"takes at most {_MOST_PARAMETERS} parameters" if len(spec.parameters) > _MOST_PARAMETERS else None


ALGORITHM = Algorithm(
    "Regressions on mirrored pairs move a region from the initial design, and size it to the noise.",
    "Noise, with or without common random numbers, and anything else that is random; numbers and whole "
    "numbers; limits on parameters and on outputs.",
    StochasticOptions,
    StochasticOptimizer,
    _objection,
    "main",
    honours=ANY_DISTRIBUTION,
)
