"""Restates a spec's frozen `scipy.stats` distributions in the keys of a study file, exactly or not at all.

An approximation by samples would cut off the tails, on which a verdict about rare failures rests.
"""

import math
from collections.abc import Callable
from typing import Any

from stormproof.spec import InvalidInputError

_Keys = dict[str, Any]


def _cut(family: str, ends: tuple[float, float], **keys: float) -> _Keys:
    finite = {key: end for key, end in zip(("low", "high"), ends, strict=True) if math.isfinite(end)}
    return {"distribution": family, **keys, **finite}


# By scipy's name. Each takes the shapes, `loc` and `scale`, in scipy's order.
_FAMILIES: dict[str, Callable[..., _Keys]] = {
    "norm": lambda loc, scale: {"distribution": "normal", "mean": loc, "std": scale},
    "truncnorm": lambda a, b, loc, scale: _cut(
        "normal", (loc + a * scale, loc + b * scale), mean=loc, std=scale
    ),
    "halfnorm": lambda loc, scale: _cut("normal", (loc, math.inf), mean=loc, std=scale),
    "lognorm": lambda s, _, scale: {"distribution": "lognormal", "log_mean": math.log(scale), "log_std": s},
    "uniform": lambda loc, scale: _cut("uniform", (loc, loc + scale)),
    "triang": lambda c, loc, scale: _cut("triangular", (loc, loc + scale), mode=loc + c * scale),
    "beta": lambda a, b, loc, scale: _cut("beta", (loc, loc + scale), alpha=a, beta=b),
    "weibull_min": lambda c, loc, scale: {
        "distribution": "weibull",
        "shape": c,
        "scale": scale,
        "location": loc,
    },
    "rayleigh": lambda loc, scale: _FAMILIES["weibull_min"](2.0, loc, math.sqrt(2) * scale),
    "gumbel_r": lambda loc, scale: {"distribution": "gumbel", "location": loc, "scale": scale},
    "gamma": lambda a, loc, scale: {"distribution": "gamma", "shape": a, "scale": scale, "location": loc},
    "erlang": lambda a, loc, scale: _FAMILIES["gamma"](a, loc, scale),
    "chi2": lambda df, loc, scale: _FAMILIES["gamma"](df / 2, loc, 2 * scale),
    "expon": lambda loc, scale: {"distribution": "exponential", "scale": scale, "location": loc},
}


def restated(spec: dict[str, Any]) -> dict[str, Any]:
    """A copy of the spec in plain data. What is malformed in other ways is left for the spec to refuse."""
    spec, environment, parameters = dict(spec), spec.get("environment"), spec.get("parameters")
    if isinstance(environment, dict) and any(map(_is_distribution, environment.values())):
        environment = [
            {"name": name, **(entry if isinstance(entry, dict) else {"distribution": entry})}
            for name, entry in environment.items()
        ]
    if isinstance(environment, list | tuple):
        spec["environment"] = [_entry(entry, "environment", index) for index, entry in enumerate(environment)]
    if isinstance(parameters, list | tuple):
        spec["parameters"] = [_parameter(entry, index) for index, entry in enumerate(parameters)]
    return spec


def _is_distribution(value: object) -> bool:
    return hasattr(value, "cdf")


def _parameter(entry: Any, index: int) -> Any:
    if not isinstance(entry, dict) or "tolerance" not in entry:
        return entry
    tolerance = entry["tolerance"]
    tolerance = {"distribution": tolerance} if _is_distribution(tolerance) else tolerance
    return entry | {"tolerance": _entry(tolerance, "parameters", index, "tolerance")}


def _entry(entry: Any, *at: str | int) -> Any:
    if not isinstance(entry, dict) or not _is_distribution(entry.get("distribution")):
        return entry
    others = {key: value for key, value in entry.items() if key != "distribution"}
    try:
        keys = _keys_of(entry["distribution"])
        if at[-1] == "tolerance":
            keys = _as_deviation(keys)
    except ValueError as error:
        raise InvalidInputError.at(*at, say=str(error)) from None
    if twice := sorted(keys.keys() & others.keys()):
        raise InvalidInputError.at(*at, twice[0], say="is given by the scipy distribution already; remove it")
    return others | keys


def _keys_of(frozen: Any) -> _Keys:
    if not hasattr(frozen, "dist"):
        raise ValueError("must be a frozen distribution of one variable, such as scipy.stats.norm(10, 2)")
    family = frozen.dist.name
    if family not in _FAMILIES:
        raise ValueError(
            f"scipy's {family} has no exact counterpart; use one of {', '.join(_FAMILIES)}, "
            "or give samples as the `values` of an empirical distribution"
        )
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    try:
        numbers = [float(given[name]) for name in names]
    except TypeError:
        raise ValueError(f"the arguments of scipy's {family} must be single numbers") from None
    if math.isnan(frozen.support()[0]):
        raise ValueError(f"scipy's {family} is not defined for {given}")
    if family == "lognorm" and given["loc"]:
        raise ValueError("a lognormal distribution starts at 0; remove `loc`, or fit it with floc=0")
    return _FAMILIES[family](*numbers)


def _as_deviation(keys: _Keys) -> _Keys:
    """A tolerance's distribution is that of what is added to the nominal value."""
    if keys["distribution"] == "lognormal":
        raise ValueError(
            "a scipy distribution gives the deviation from the nominal value, and lognorm cannot; "
            "write {'distribution': 'lognormal', 'cov': ...}"
        )
    if mean := keys.pop("mean", 0):
        raise ValueError(f"is the deviation from the nominal value, so its `loc` must be 0, not {mean:g}")
    return keys
