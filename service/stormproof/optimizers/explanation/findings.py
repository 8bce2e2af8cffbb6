"""The parts of an explanation, in the user's units and ready to plot. The API sends them as they are."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from stormproof.optimizers.interface import Interval, Method, Verdict

InputKind = Literal["tolerance", "environment", "scenario", "correlated", "noise"]


class Part(BaseModel):
    """Something that is either given, with its `source`, or `withheld`, and then has no figures."""

    source: Literal["model", "simulations"] | None = Field(None, description="Null if it is withheld.")
    withheld: str | None = Field(None, description="Why it is not given: a clause in lower case.")


class ModelQuality(BaseModel):
    """How well an output's model predicts each run near the design from the other runs."""

    runs: int = Field(description="The results that it was fitted to.")
    error: float = Field(description="The root mean square leave-one-out error, noise included.")
    relative_error: float = Field(description="That, over the standard deviation of the same runs.")
    noise: float | None = Field(None, description="The fitted noise's standard deviation, if `noisy`.")
    pass_or_fail: bool = Field(False, description="A classifier: both errors are the share it gets wrong.")


class Distribution(Part):
    """An output at the design, over the scenarios and all that is random."""

    mean: float | None = None
    std: float | None = None
    edges: list[float] = Field([], description="Of a histogram's bins. Two equal ones if it does not vary.")
    shares: list[float] = Field([], description="The probability in each bin.")
    percentiles: list[float] = Field([], description="From 0 to 100. The ends are a sample's extremes.")
    simulations: int = Field(0, description="How many it rests on, if it comes from simulations.")


class Member(BaseModel):
    """One of several inputs that vary together."""

    name: str
    first_order: float = Field(description="Includes what it shares with the others, so these overlap.")


class Driver(BaseModel):
    """The Sobol indices of an input, or of a group of inputs that vary together: shares of the variance."""

    name: str
    kind: InputKind
    first_order: float = Field(description="What it causes alone.")
    total: float = Field(description="With its interactions: what would go if it were fixed.")
    members: list[Member] = Field([], description="Of correlated inputs, or the values of listed scenarios.")


class Drivers(Part):
    """What makes an output vary at the design. The list is empty if nothing does."""

    inputs: list[Driver] = Field([], description="The largest `total` first.")
    error: float | None = Field(None, description="The model's error there, over the output's `std`.")


class OutputExplanation(BaseModel):
    """One of the outputs that the study uses."""

    name: str
    is_objective: bool
    entry: Literal["largest", "smallest", "nearest"] | None = Field(
        None,
        description="Of a series, the entry that is explained: that for a max, for a min, or for both. One "
        "that is `nearest` the min is mirrored to its place beside the max.",
    )
    model: ModelQuality | None = Field(description="Null if no model of it was fitted.")
    distribution: Distribution
    drivers: Drivers


class Limit(BaseModel):
    """A constraint; all constraints together; or the event whose chance is the objective."""

    name: str = Field(description="Such as 'stress ≤ 250', or 'all together'.")
    kind: Literal["constraint", "joint", "objective"]
    output: str | None = Field(description="Null if it is about several.")
    min: float | None = None
    max: float | None = None
    required_probability: float | None = None
    hard: bool = Field(False, description="Whether it must hold in the worst case.")


class SimulatedChance(BaseModel):
    """What the study's verification found, as in the recommendation."""

    verdict: Verdict | None = Field(description="Null for a limit that only counts toward a yield.")
    method: Method
    probability: float | None = Field(description="That the limit holds.")
    interval: Interval | None
    sigma_level: float | None = Field(description="The reliability index: Φ⁻¹ of the probability.")


class PredictedChance(Part):
    """What the models say of a limit. It is no verdict. Intervals are about 95%, from the models' error."""

    probability: float | None = Field(None, description="That the limit holds.")
    interval: Interval | None = None
    sigma_level: float | None = Field(None, description="Φ⁻¹ of the probability, cut off at ±7.03.")
    sigma_interval: Interval | None = None
    worst: float | None = Field(None, description="For a hard limit: the output in the worst case.")
    worst_interval: Interval | None = None
    outlook: Literal["meets", "misses", "unclear"] | None = Field(
        None, description="Where the whole interval lies against the requirement, if there is one."
    )


class Importance(BaseModel):
    """An input's importance factor: its squared direction cosine at the most probable failure points."""

    name: str
    kind: InputKind
    share: float = Field(description="These sum to 1.")
    direction: Literal["high", "low"] | None = Field(description="Which of its values lead to failure.")


class ScenarioShare(BaseModel):
    """A scenario's share of the chance of failure."""

    index: int
    name: str
    share: float


class FailureInputs(BaseModel):
    """What a simulator would be given at a failure."""

    x: dict[str, Any] = Field(description="The design as built.")
    environment: dict[str, float]
    scenario: int | None
    scenario_name: str | None


class Failure(Part):
    """How a limit is most likely to be broken."""

    point: FailureInputs | None = Field(None, description="The most probable failure point.")
    importance: list[Importance] = Field([], description="The largest first. Empty without a model.")
    scenarios: list[ScenarioShare] = Field([], description="The ten largest, the largest first.")


class LimitExplanation(Limit):
    """How close the design is to a limit. The output's `distribution` is the thing to plot it against."""

    simulated: SimulatedChance | None = Field(description="Null until the design has been verified.")
    predicted: PredictedChance
    failure: Failure


class Change(Part):
    """What one change of the study would save, once the design is optimized again on the models."""

    kind: Literal["probability", "limit", "tolerance", "environment"]
    subject: str = Field(description="The name of a limit or of an input.")
    before: float = Field(description="The probability or the limit; 1 for an input's spread.")
    after: float = Field(description="The new probability or limit, or the factor on the spread.")
    relaxes: bool = Field(description="Whether it asks less of the design or of its maker.")
    action: str = Field(description="Such as 'halving the tolerance on bore'.")
    saving: float | None = Field(None, description="In the measure's units. Below 0 it is a cost.")
    interval: Interval | None = Field(None, description="About 95%, from the models' error.")
    share: float | None = Field(None, description="The saving over the size of the reference's value.")
    negligible: bool = Field(False, description="Whether the whole interval is too near 0 to matter.")
    x: dict[str, Any] | None = Field(None, description="The design that it leads to.")


class Costs(Part):
    """What each requirement costs. Savings do not add up: each is for one change alone."""

    reference_x: dict[str, Any] | None = Field(None, description="The models' best design, with no change.")
    reference_value: float | None = Field(None, description="Its measure, which savings are taken from.")
    held: list[str] = Field([], description="The ints and choices, which stay as they are.")
    changes: list[Change] = Field([], description="The largest effect first, and the withheld ones last.")


class Condition(BaseModel):
    """One input lies above or below a threshold, or has a value."""

    input: str = Field(description="A parameter as built, a load, a scenario's value, 'scenario' or 'job'.")
    relation: Literal[">", "<", "="]
    value: Any


class CrashRule(Part):
    """The conditions, all at once, that best tell some failures from the successes."""

    conditions: list[Condition] = []
    text: str | None = Field(None, description="Such as 'gap < 0.21 and load > 12'.")
    caught: float | None = Field(None, description="The share of these failures that meet it.")
    false_alarms: float | None = Field(None, description="The share of the successes that meet it.")
    error: float | None = Field(None, description="Cross-validated, and balanced: guessing gives 0.5.")


class CrashAxis(BaseModel):
    """One input's values in a sample of the simulations: numbers, or else text. The axes' rows match."""

    input: str
    failed: list[float | str]
    succeeded: list[float | str]


class CrashGroup(BaseModel):
    """The failed simulations whose messages differ only in numbers."""

    message: str = Field(description="The latest, cut short.")
    count: int
    jobs: list[int] = Field(description="The latest few.")
    rule: CrashRule
    axes: list[CrashAxis] = Field(description="The one or two inputs that separate best, to plot.")


class Crashes(BaseModel):
    """Where simulations fail, over the whole study."""

    failed: int = 0
    succeeded: int = 0
    sampled: bool = Field(False, description="Whether the groups' counts are scaled up from a sample.")
    groups: list[CrashGroup] = Field([], description="The largest few, the largest first.")


class Slider(BaseModel):
    """The values of one parameter that the fitted runs cover. Predictions inside may still be withheld."""

    name: str = Field(description="Each element of an array has its own, such as 'rate[0]'.")
    low: float | None = Field(None, description="Null for a choice.")
    high: float | None = None
    values: list[Any] | None = Field(None, description="Of a choice.")


class Findings(BaseModel):
    """All that is said of one design."""

    x: dict[str, Any] | None = Field(None, description="The design. Without one, there are only `crashes`.")
    outputs: list[OutputExplanation] = Field([], description="The objective's first.")
    limits: list[LimitExplanation] = Field([], description="The constraints in order, then any others.")
    costs: Costs = Costs(withheld="there is no design yet")
    crashes: Crashes = Crashes()
    sliders: list[Slider] = Field([], description="For what-if. Empty if there is no model.")
    no_model: str | None = Field(None, description="Why no model was fitted, if none was.")


class PredictedMeasure(Part):
    """The study's measure by the models."""

    value: float | None = None
    interval: Interval | None = Field(None, description="About 95%, from the models' error.")


class PredictedLimit(Limit):
    """A limit with what the models say of it."""

    predicted: PredictedChance


class Prediction(BaseModel):
    """What the models say of any design."""

    x: dict[str, Any] | None = Field(None, description="The whole design, as a baseline takes it.")
    measure: PredictedMeasure = PredictedMeasure(withheld="there is no model yet")
    limits: list[PredictedLimit] = Field([], description="In the order of the explanation's.")
