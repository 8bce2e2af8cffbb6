import numpy as np
import pytest
from scipy import stats

import stormproof
from stormproof.embedded.scipy_distributions import restated
from stormproof.spec import InvalidInputError, StudySpec
from tests.support.driving import floats
from tests.support.studies import spec

QUANTILES = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
DEVIATIONS = [
    stats.norm(scale=0.2),
    stats.truncnorm(-1, 3, scale=0.5),
    stats.halfnorm(0, 2),
    stats.uniform(-1, 3),
    stats.triang(0.2, -1, 4),
    stats.beta(2, 5, loc=-1, scale=3),
    stats.weibull_min(c=1.5, loc=-2, scale=8),
    stats.rayleigh(1, 2),
    stats.gumbel_r(10, 2),
    stats.gamma(2.5, 1, np.float32(3)),
    stats.erlang(3),
    stats.chi2(5, scale=2),
    stats.expon(1, 4),
]
LOADS = [*DEVIATIONS, stats.norm(10, 2), stats.truncnorm(-2, np.inf, 70, 15), stats.lognorm(0.3, scale=40)]


def parsed(**changes):
    return StudySpec.parse(restated(spec(**changes)))


@pytest.mark.parametrize("frozen", LOADS, ids=lambda frozen: frozen.dist.name)
def test_a_load_has_scipy_s_quantiles(frozen):
    [load] = parsed(environment=[{"name": "load", "distribution": frozen}]).environment
    assert load.value(QUANTILES) == pytest.approx(frozen.ppf(QUANTILES), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("frozen", DEVIATIONS, ids=lambda frozen: frozen.dist.name)
def test_a_tolerance_adds_scipy_s_quantiles_to_the_nominal_value(frozen):
    [part] = parsed(parameters=floats(1, tolerance=frozen)).parameters
    assert part.tolerance.built(3.0, QUANTILES) == pytest.approx(3 + frozen.ppf(QUANTILES), rel=1e-6)


@pytest.mark.parametrize(
    ("tolerance", "message"),
    [
        (stats.t(3), "scipy's t has no exact counterpart"),
        (stats.poisson(3), "no exact counterpart"),
        (stats.norm, "must be a frozen distribution"),
        (stats.norm(5, 1), "`loc` must be 0, not 5"),
        (stats.norm(0, -1), "is not defined"),
        (stats.norm(0, [1, 2]), "single numbers"),
        (stats.lognorm(0.1), "lognorm cannot"),
        (stats.lognorm(0.1, -1), "starts at 0"),
        ({"distribution": stats.norm(), "std": 2}, "given by the scipy distribution already"),
    ],
)
def test_what_cannot_be_restated_exactly_is_refused(tolerance, message):
    with pytest.raises(InvalidInputError, match=rf"parameters\[0\].tolerance.*{message}"):
        parsed(parameters=floats(1, tolerance=tolerance))


def test_optimize_draws_from_them_and_leaves_the_spec_as_it_was():
    tolerance = {"distribution": stats.uniform(0, 0.1), "relative": True}
    document = spec(
        20, parameters=floats(1, 1, 2, tolerance=tolerance), environment={"load": stats.uniform(7, 1)}
    )
    rows = stormproof.optimize(
        lambda job: job.x["x0"], document | {"algorithm": "uh-cma"}, workers=8
    ).results()
    assert rows
    assert all(7 <= row["environment"]["load"] <= 8 for row in rows)
    assert all(1 <= row["x"]["x0"] / row["nominal"]["x0"] <= 1.1 for row in rows)
    assert tolerance["distribution"].mean() == 0.05
