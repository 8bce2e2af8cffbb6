"""Ends a simulation's processes, also when the worker was killed and cannot.

Run as a script, it reads `+PID` and `-PID` lines as simulations start and end. Its input closes when the
worker dies, however that happens, and it then kills what is left. It imports only the standard library.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
from pathlib import Path


def signal_family(leader: int, number: int) -> None:
    """Signal a process group, and on Linux the groups that split off from it, as under `mpirun`."""
    with contextlib.suppress(OSError):
        os.killpg(leader, number)
    with contextlib.suppress(OSError):
        for entry in Path("/proc").iterdir():
            with contextlib.suppress(OSError):
                if entry.name.isdigit():
                    pid = int(entry.name)
                    if os.getsid(pid) == leader != os.getpgid(pid):
                        os.kill(pid, number)


def main() -> None:
    leaders: set[int] = set()
    for line in sys.stdin:
        (leaders.add if line.startswith("+") else leaders.discard)(int(line[1:]))
    for leader in leaders:
        signal_family(leader, signal.SIGKILL)


if __name__ == "__main__":
    main()
