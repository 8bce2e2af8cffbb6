"""The numbers of the trust-region method. Those marked as tuned were tuned on benchmarks/reliability.

Radii are fractions of each parameter's range.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """One frozen table, so that each number stands beside its reason."""

    # The radius.
    largest_radius: float = 0.3
    """A quadratic trend seldom holds over more than 60% of a range."""
    growth: float = 1.4
    """After a step that ends on the region's edge and goes on in the direction of the last. Tuned."""
    shrinkage: float = 0.7
    """After any other step. Tuned."""
    strongest_shrinkage: float = 0.45
    """After a step far shorter than the radius. Tuned."""
    last_radius: float = 0.004
    """A region has converged below this. Refinement and verification then move the design more."""
    last_exact_radius: float = 1e-5
    """The same where nothing is random. The cost of a smooth optimum is then exact to about ten digits."""
    settled_radius: float = 0.03
    """Below this, a region's surrogates are trusted to compare it with other regions. A guess."""
    refining_reach: float = 0.04
    """The least reach of the surrogates in refinement, so that a design can still move a little. Tuned."""

    # The surrogates.
    fewest_rows: int = 20
    most_rows: int = 150
    """Between these, a search fits as many runs as a full quadratic needs, and three more for each input."""
    most_key_cases: int = 3
    """Deciding cases that are simulated at each new centre. Each informs every output. Tuned."""
    refining_samples: int = 1024
    """Of the surrogates in a step, once exploring is over. They give a chance to about 3%."""
    exact_caution: float = 1.0
    """Where nothing is random, a step keeps this many standard deviations of a surrogate's error inside each
    limit, so that most centres are feasible. Tuned on benchmarks/exact."""
    signal_to_noise: tuple[float, float] = (1.5, 4.0)
    """The design's effect across the reach, in units of the noise, is kept between these. A guess."""

    # The budget.
    verifying_share: float = 0.5
    """Where the study has chances to estimate and gives no share. The margin then costs under 1%. Tuned."""
    noisy_verifying_share: float = 0.6
    refining_share: float = 0.45
    """Of what is left for the search, up to as many runs as the surrogates hold. Tuned."""
    first_attempt_share: float = 0.6
    """Of the simulations for verification. The rest is spent only if that attempt does not hold."""
    first_noisy_attempt_share: float = 0.85
    """Under noise, the margin shrinks only with the root of the sample's size, so it gets more. Tuned."""
    most_held_back: int = 500
    """Simulations. A second attempt of this size leaves a margin of a few percent of each chance."""
    refining_rounds: int = 8
    """An unforeseen failure takes about four rounds to follow to its design point."""
    wide_shares: tuple[float, float] = (0.95, 0.12)
    """Of the cases of the first round, falling toward the second. They come early, to leave time to learn."""
    waves: int = 8
    """The search keeps at most this fraction of its budget pending, since it needs that many steps."""
    search_aim: float = 0.9
    """The share of each allowed chance that the search aims for, until verification says what it needs."""


SETTINGS = Settings()
