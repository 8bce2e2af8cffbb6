"""The numbers of `stochastic-region`. Those that name no other reason were tuned on benchmarks/noise."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    first_radius: float = 0.25
    widest_log: float = 0.7
    widest_share: float = 0.3
    whole_radius: float = 0.6
    pairs_in_a_block: int = 8
    batch_growth: float = 0.1
    batch_per_axis: float = 0.7
    longest_step: float = 1.5
    taper: float = 2.0
    clipping: float = 3.0
    bias: float = 0.5
    rise: float = 1.0
    least_growth: float = 1.15
    neutral_exponent: float = 0.9
    reshaping: float = 0.25
    damping: float = 1.0
    cubic_prior: float = 0.2
    compress: float = 30.0
    level_ridge: float = 10.0


SETTINGS = Settings()
