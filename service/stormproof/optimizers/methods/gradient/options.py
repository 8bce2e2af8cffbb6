"""The options of `gradient`."""

from pydantic import Field

from stormproof.optimizers.options import StepSize
from stormproof.spec.base import Model


class GradientOptions(Model):
    """There is no step size, since the method measures the curvature."""

    perturbation: StepSize | None = Field(
        None, description="As a fraction of each range. By default it follows the simulator's noise."
    )
