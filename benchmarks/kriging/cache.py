"""Keeps each finished run, so that the benchmark can be interrupted, and its stages run one at a time."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[2] / ".stormproof" / "kriging-benchmark"


def kept(
    name: str, seeds: int, run: Callable[[int], dict[str, Any]], folder: Path = FOLDER
) -> dict[str, list[Any]]:
    """Each metric that `run` returns, with its value for each seed."""
    file = folder / f"{name.replace(' ', '_')}.json"
    runs: list[dict[str, Any]] = json.loads(file.read_text()) if file.exists() else []
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(len(runs), seeds):
        runs.append(run(seed))
        file.write_text(json.dumps(runs))
    return {metric: [own[metric] for own in runs[:seeds]] for metric in runs[0]}
