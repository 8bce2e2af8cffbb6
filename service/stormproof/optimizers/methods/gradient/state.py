"""What a search by `gradient` has learned, which is all in its snapshot."""

from dataclasses import dataclass, field

from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.interface import State
from stormproof.optimizers.methods.gradient.estimator import Estimator
from stormproof.optimizers.methods.gradient.experiments import Experiment
from stormproof.optimizers.methods.gradient.model import Model
from stormproof.optimizers.methods.gradient.scales import Scales
from stormproof.optimizers.methods.gradient.series import LayoutChoice
from stormproof.spec import Floats


@dataclass
class Path(Stored):
    """Where the centre has been."""

    start: Floats
    average: Floats
    working: Floats
    """The latest centre whose simulations succeeded."""
    last_step: Floats
    radius: float
    """The longest step, as the root mean square over the axes."""
    steps: int = 0
    tested: bool = False
    """Whether the curvature has been measured along a step, and not only in a random direction."""
    retreated_at: int = 0
    """The number of steps just after the latest one back from failing simulations, or 0."""


@dataclass
class SearchState(Stored):
    """The parts are described with their classes."""

    model: Model
    estimator: Estimator
    layouts: LayoutChoice
    scales: Scales
    path: Path
    sample_size: int
    """Of the random inputs. It is kept when the budget changes, as the model has a value for each draw."""
    multipliers: Floats
    """Of each response in the Lagrangian: 1 for the cost, and 0 for a limit that does not bind."""
    pull: Floats
    """The multipliers of the latest step, for all its constraints."""
    pinned: Floats
    """1 for an axis that is clearly held at a bound, and otherwise 0."""
    credit: Floats
    """How far each realization is behind its share of the experiments."""
    widths: Floats
    """A share of how much the latest step changed the realizations' values relative to each other."""
    batches: int = 0
    experiments: list[Experiment] = field(default_factory=list)
    """Those that the model has not taken in yet."""

    def snapshot(self) -> State:
        return super().snapshot() | {"experiments": [own.snapshot() for own in self.experiments]}
