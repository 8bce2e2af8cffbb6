"""Simulates a Functional Mock-up Unit with FMPy. It runs in the child processes of a `PythonSimulator`."""

from __future__ import annotations

import contextlib
import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stormproof_client.errors import SetupError, SimulationError, suggest
from stormproof_client.job import Job
from stormproof_client.leases.spool import STATE_FOLDER
from stormproof_client.simulators.outputs.reading import take

try:
    import fmpy
    from fmpy import simulation
except ImportError:
    raise SetupError("an FMU needs FMPy; install the extra `fmu`, or run: pip install fmpy") from None

_SHOWN_MESSAGES = 20
_TIME = "time"


class Fmu:
    """A function from a job to its outputs. The arguments are the fields of `FmuSettings`."""

    def __init__(
        self,
        fmu: str,
        inputs: dict[str, str | None],
        start_values: dict[str, Any],
        outputs: dict[str, tuple[str, str]],
        experiment: dict[str, float],
    ) -> None:
        self._name, self._inputs, self._experiment = fmu, inputs, experiment
        try:
            self._description = fmpy.read_model_description(fmu)
            platforms = fmpy.supported_platforms(fmu)
        except Exception as error:
            raise SetupError(f"{fmu} is not a valid FMU: {error}") from None
        if fmpy.platform not in platforms:
            offered = ", ".join(platforms) or "nothing"
            raise SetupError(
                f"{fmu} has no binary for {fmpy.platform}, only {offered}; export it for this one"
            )
        if not (self._description.coSimulation or self._description.modelExchange):
            raise SetupError(f"{fmu} supports neither co-simulation nor model exchange")
        self._variables = {variable.name: variable for variable in self._description.modelVariables}
        self._start_values = {
            name: self._checked(name, value, "simulator.start_values") for name, value in start_values.items()
        }
        declared = (name for name, variable in self._variables.items() if variable.causality == "output")
        self._outputs = {**{name: (name, "last") for name in declared}, **outputs}
        for name, (source, _) in outputs.items():
            if source != _TIME:
                self._variable(source, f"simulator.outputs.{name}")
        self._folder = _extracted(Path(fmu))

    def __call__(self, job: Job) -> dict[str, Any]:
        given = {**(job.scenario.values if job.scenario else {}), **job.environment, **job.x}
        if "seed" in self._inputs:
            given.setdefault("seed", job.seed)
        if unused := sorted(self._inputs.keys() - given.keys()):
            raise SetupError(f"simulator.inputs: the study has no {unused[0]!r}; {suggest(unused[0], given)}")
        values = dict(self._start_values)
        for name, value in given.items():
            if target := self._inputs.get(name, name):
                values[target] = self._checked(target, value, f"the input {name!r} (see simulator.inputs)")
        recorded = self._simulate(values)
        return {name: _reduced(name, recorded[source], how) for name, (source, how) in self._outputs.items()}

    def _variable(self, name: str, asker: str) -> Any:
        if name not in self._variables:
            raise SetupError(
                f"{asker}: {self._name} has no variable {name!r}; {suggest(name, self._variables)}"
            )
        return self._variables[name]

    def _checked(self, name: str, value: Any, asker: str) -> Any:
        """Refuses what FMPy would cut to a whole number, or reject only after the model has started."""
        variable = self._variable(name, asker)
        if variable.start is None or variable.variability == "constant":
            raise SetupError(f"{asker}: {name!r} cannot be set, since {self._name} computes or fixes it")
        for entry in value if variable.shape and isinstance(value, list) else [value]:
            if variable.type in ("String", "Binary"):
                fits = isinstance(entry, str)
            elif variable.type == "Boolean":
                fits = entry in (0, 1, "true", "false")
            else:
                is_real = variable.type.startswith(("Real", "Float"))
                fits = isinstance(entry, (int, float)) and (is_real or entry == int(entry))
            if not fits:
                raise SetupError(f"{asker}: {name!r} is of type {variable.type}, and cannot be {entry!r:.60}")
        return value

    def _simulate(self, values: dict[str, Any]) -> Any:
        """In a new instance, since not every model resets itself well."""
        messages: list[str] = []

        def log(*arguments: Any) -> None:  # each version of FMI has its own, with the message last
            messages.append((arguments[-1] or b"").decode(errors="replace"))
            del messages[:-_SHOWN_MESSAGES]

        try:
            instance = simulation.instantiate_fmu(str(self._folder), self._description, logger=log)
        except Exception as error:
            raise SimulationError("\n".join([f"cannot start {self._name}: {error}", *messages])) from None
        steps_may_stall = self._description.coSimulation and self._description.fmiVersion == "2.0"
        try:
            return fmpy.simulate_fmu(
                str(self._folder),
                model_description=self._description,
                fmu_instance=instance,
                start_values=values,
                output=[source for source, _ in self._outputs.values() if source != _TIME],
                step_finished=_progress_check() if steps_may_stall else None,
                **self._experiment,
            )
        except Exception as error:
            raise SimulationError("\n".join([f"{self._name} failed: {error}", *messages])) from None
        finally:
            instance.freeInstance()


def _progress_check() -> Callable[[float, object], bool]:
    """FMPy repeats a step that the model discards, without end."""
    reached = [float("nan")]

    def check(time: float, _recorder: object) -> bool:
        if time == reached[0]:
            raise SimulationError(f"it cannot step on from time {time:g}")
        reached[0] = time
        return True

    return check


def _reduced(name: str, series: Any, how: str) -> Any:
    if how in ("first", "last"):  # which may be text, or an array
        return series[0 if how == "first" else -1]
    if series.ndim > 1:
        raise SetupError(f"simulator.outputs.{name}: an array takes only `first` or `last`")
    if (series != series).any():
        raise SimulationError(f"the output {name!r} was NaN during the simulation")
    return take(how, series, str, float).value


def _extracted(file: Path) -> Path:
    """Unpacks it once for all processes, in a folder that is named by its content."""
    folder = Path(STATE_FOLDER, "fmu", hashlib.sha256(file.read_bytes()).hexdigest()[:16]).absolute()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            unpacked = Path(fmpy.extract(str(file), str(Path(scratch, "fmu"))))
            with contextlib.suppress(OSError):  # another process was quicker
                unpacked.rename(folder)
    return folder
