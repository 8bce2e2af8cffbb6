"""The parts under rare-event verification: surrogates, importance sampling and series systems."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import ndtr, ndtri

from stormproof.optimizers.propagation.reliability import series_index
from stormproof.optimizers.sampling.importance import (
    ImportanceSample,
    inclusion_probabilities,
    systematic_sample,
)
from stormproof.optimizers.surrogates import output
from stormproof.optimizers.surrogates.kriging.classifier import best_boundary
from stormproof.optimizers.surrogates.kriging.universal import TrendLikelihood
from stormproof.optimizers.surrogates.piecewise import PiecewiseSurrogate, in_pieces

POINTS, FRESH = np.random.default_rng(0).standard_normal((2, 150, 3))


def fitted(function, noise=0.0):
    values = function(POINTS) + noise * np.random.default_rng(1).standard_normal(len(POINTS))
    whole = output.fit(POINTS, values, noise > 0, *output.tune(POINTS, values, noise > 0, None))
    return in_pieces(whole, POINTS, values)


def errors(surrogate, function):
    return np.abs(surrogate.unwarped(surrogate.mean(FRESH)) - function(FRESH))


def wavy(t):
    return np.sin(t[:, 0]) + t[:, 1] * np.exp(t[:, 2] / 3)


def stepped(t):
    return t[:, 0] + 0.2 * t[:, 2] ** 2 + 6 * (t[:, 1] > 0.9)


def test_a_quadratic_is_reproduced():
    def quadratic(t):
        return 3 + t[:, 0] - t[:, 1] * t[:, 2] + t[:, 2] ** 2

    assert errors(fitted(quadratic), quadratic).max() < 1e-4


def test_the_stated_error_is_about_the_true_one():
    surrogate = fitted(wavy)
    scores = (surrogate.warp.apply(wavy(FRESH)) - surrogate.mean(FRESH)) / surrogate.error(FRESH)
    assert 0.2 < scores.std() < 2
    assert np.median(errors(surrogate, wavy)) < 0.01


def test_noise_is_measured_and_not_taken_for_a_second_piece():
    surrogate = fitted(wavy, noise=0.2)
    assert not isinstance(surrogate, PiecewiseSurrogate)
    assert surrogate.noise * surrogate.warp.scale == pytest.approx(0.2, rel=0.2)


def test_a_jump_does_not_spoil_the_rest():
    surrogate = fitted(stepped)
    assert ((surrogate.gate.mean(POINTS) > 0) == (POINTS[:, 1] > 0.9)).all()
    assert errors(surrogate, stepped)[np.abs(FRESH[:, 1] - 0.9) > 0.4].max() < 0.05


@pytest.mark.parametrize("function", [wavy, stepped])
def test_the_gradient_is_that_of_the_mean(function):
    surrogate, point, steps = fitted(function), np.array([0.3, 0.85, -0.4]), 1e-3 * np.eye(3)
    mean, gradient = surrogate.mean_and_gradient(point[None])
    assert mean == pytest.approx(surrogate.mean(point[None]), abs=1e-5)
    differences = (surrogate.mean(point + steps) - surrogate.mean(point - steps)) / 2e-3
    assert gradient[0] == pytest.approx(differences, rel=0.01, abs=0.01)


def test_the_likelihood_s_gradient():
    likelihood = TrendLikelihood(POINTS[:30], wavy(POINTS[:30]), noisy=True)
    scores = np.linspace(-0.4, 0.4, 9)
    expected = approx_fprime(scores, lambda own: likelihood.loss(own)[0], 1e-6)
    assert likelihood.loss(scores)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_a_boundary_ignores_the_axes_that_do_not_matter():
    latent, _ = best_boundary(POINTS, POINTS[:, 1] > 1.5)
    slopes = np.abs(latent.mean_and_gradient(np.array([[0, 1.5, 0]]))[1][0])
    assert slopes[[0, 2]].max() < 0.05 * slopes[1]


def test_an_importance_sample_gives_chances_with_and_without_a_design_point():
    centre, weights = np.array([[3.0, 4.0, 0.0]]), np.array([0.25, 0.75])
    sample = ImportanceSample.around(
        centre, np.array([1]), np.ones(1), weights, 5, 20_000, np.random.default_rng(0)
    )
    events = {
        0.75 * ndtr(-5): (sample.scores @ centre[0] > 25) & (sample.scenarios == 1),
        stats.chi2.sf(30, 3): (sample.scores**2).sum(axis=1) > 30,
        0.25: sample.scenarios == 0,
    }
    for chance, rows in events.items():
        error = np.sqrt(sample.variance(rows[:, None]))[0]
        assert abs(sample.weights @ rows - chance) < 4 * error < 0.3 * chance


def test_a_systematic_sample_picks_each_row_with_its_probability():
    inclusion, rng = inclusion_probabilities(np.array([9.0, 1, 1, 2, 0]), 3), np.random.default_rng(0)
    assert inclusion == pytest.approx([1, 0.5, 0.5, 1, 0])
    picks = np.concatenate([systematic_sample(inclusion, rng) for _ in range(1000)])
    assert np.bincount(picks, minlength=5) / 1000 == pytest.approx(inclusion, abs=0.05)


@pytest.mark.parametrize("indices", [[3.0, 3.2], [-40.0, 2.0], [7.0, 7.0], [5000.0, 5001.0]])
def test_a_series_index_and_its_derivatives(indices):
    indices, weights = np.array(indices), np.ones(2)
    index, derivatives = series_index(indices, weights)
    assert index <= indices.min() + 1e-6
    assert derivatives == pytest.approx(
        approx_fprime(indices, lambda own: series_index(own, weights)[0], 1e-5), abs=0.01
    )
    if 0 < indices.min() < 8:
        assert index == pytest.approx(-ndtri(ndtr(-indices).sum() - ndtr(-indices).prod()))
