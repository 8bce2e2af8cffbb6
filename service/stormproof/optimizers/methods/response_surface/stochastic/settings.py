"""The numbers of `stochastic-region`. Those that name no other reason were tuned on benchmarks/noise."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    first_radius: float = 0.25
    widest_log: float = 0.7
    widest_share: float = 0.3
    whole_radius: float = 0.6
    pairs_in_a_block: int = 8
    batch_growth: float = 0.18
    batch_per_axis: float = 0.7
    longest_step: float = 1.3
    taper: float = 2.0
    clipping: float = 3.0
    bias: float = 0.5
    rise: float = 1.0
    least_growth: float = 1.15
    neutral_exponent: float = 0.9
    reshaping: float = 0.25
    damping: float = 1.0
    cubic_prior: float = 0.15
    quad: float = 0.5
    squares: float = 0.5
    products: float = 1.0
    mixed: float = 1.0
    pull: float = 1.0
    inertia: float = 1.0
    floor: float = 1.0
    shared: float = 2.0
    first: float = 0.5
    skew_errors: float = 4.0
    travel: float = 0.4
    along: float = 1.6
    reaction: float = 0.5
    short: float = 0.5
    compress: float = 30.0
    level_ridge: float = 10.0


SETTINGS = Settings()
