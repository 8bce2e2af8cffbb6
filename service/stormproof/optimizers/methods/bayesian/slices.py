"""Slices for plotting: the predicted objective along each parameter through a design, with credible bands."""

import numpy as np

from stormproof.optimizers.interface import Curve, Slice
from stormproof.optimizers.methods.bayesian.modeller import Modeller
from stormproof.optimizers.methods.bayesian.posterior import StudyPosterior
from stormproof.spec import Design, Floats

_MAX_SLICES, _POSITIONS = 8, 41  # enough for a page of smooth curves; all are stored with each recommendation
_BAND = np.array([[0.0], [-1.96], [1.96]])  # standard deviations: the mean, and the ends of a 95% interval


def slices_through(design: Design, posterior: StudyPosterior, modeller: Modeller) -> list[Slice]:
    """Of the numeric parameters with the shortest length scales, which matter most."""

    def curve(prediction: tuple[Floats, Floats] | None) -> Curve:
        if prediction is None:
            return Curve([], [], [])
        rows = modeller.values(posterior, prediction[0] + _BAND * prediction[1])
        return Curve(rows[0].tolist(), rows.min(axis=0).tolist(), rows.max(axis=0).tolist())

    spec, space = modeller.goal.spec, modeller.inputs.space
    scales = modeller.inputs.by_parameter(posterior.main_process.kernel.scales)
    axes = np.cumsum([0, *(parameter.dimensions for parameter in spec.parameters)])
    numeric = [index for index, p in enumerate(spec.parameters) if p.is_numeric and not p.is_fixed]
    slices = []
    for index in sorted(sorted(numeric, key=lambda index: scales[spec.parameters[index].name])[:_MAX_SLICES]):
        line = np.tile(space.points_of([design]), (_POSITIONS, 1))
        line[:, axes[index]] = np.linspace(0, 1, _POSITIONS)
        positions = sorted({design[index], *(other[index] for other in space.numbers_at(line).tolist())})
        points = space.points_of([(*design[:index], value, *design[index + 1 :]) for value in positions])
        robust = curve(posterior.objective.predict(points))
        nominal = curve(modeller.nominal(posterior, points))
        slices.append(Slice(spec.parameters[index].name, positions, nominal, robust))
    return slices
