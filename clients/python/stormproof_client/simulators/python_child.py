"""The child of a `python:` simulator: imports the function, then answers jobs until it is hung up on."""

from __future__ import annotations

import faulthandler
import functools
import importlib
import json
import socket
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any


def load(module: str, function: str) -> Callable[..., object]:
    if module.endswith(".py"):
        sys.path.insert(0, str(Path(module).absolute().parent))
        module = Path(module).stem
    found: Any = functools.reduce(getattr, function.split("."), importlib.import_module(module))
    if not callable(found):
        raise TypeError(f"{function} is not a function")
    return found  # type: ignore[no-any-return]


def serve(descriptor: str, module: str, function: str, arguments: str) -> None:
    # Python put this script's folder first on the path. Import our package, then put the user's folder there.
    sys.path[0] = str(Path(__file__).parents[2])
    from stormproof_client.errors import SetupError
    from stormproof_client.job import Job
    from stormproof_client.results import call

    sys.path[0] = str(Path.cwd())
    del sys.argv[1:]  # for modules that parse their arguments on import
    faulthandler.enable()
    with socket.socket(fileno=int(descriptor)) as channel, channel.makefile("rb") as jobs:
        channel.set_inheritable(False)

        def reply(message: dict[str, Any]) -> None:
            channel.sendall(json.dumps(message).encode() + b"\n")

        try:
            simulate: Any = load(module, function)
            if keywords := json.loads(arguments):
                simulate = simulate(**keywords)
        except SetupError as error:
            reply({"setup_error": str(error)})
            return
        except (Exception, SystemExit) as error:
            cause = "".join(traceback.format_exception_only(type(error), error)).strip()
            frames = [
                frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"
            ]
            place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
            reply({"setup_error": f"cannot import {module}:{function} from {Path.cwd()}: {cause}{place}"})
            return
        reply({})
        for line in jobs:
            try:
                reply(call(simulate, Job.from_json(json.loads(line))))
            except SetupError as error:
                reply({"setup_error": str(error)})


if __name__ == "__main__":
    serve(*sys.argv[1:])
