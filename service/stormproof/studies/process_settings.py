"""Settings that save time and memory in a process that runs only stormproof.

They affect the whole interpreter, so they are never applied inside a user's program.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Our matrices are small, and idle BLAS threads would spin on every core. Set these before numpy loads.
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def collect_garbage_seldom() -> None:
    """Runs the cycle collector less often, since imports make no garbage and jobs are freed without it."""
    gc.set_threshold(20_000)  # net allocations between collections; a guess


@contextmanager
def loading() -> Iterator[None]:
    """Keeps the cycle collector from walking again what is made meanwhile, until the next load."""
    gc.unfreeze()
    gc.collect()
    young, *older = gc.get_threshold()
    gc.set_threshold(young, 2**30)  # short-lived cycles are still collected
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(young, *older)


def do_without_plots() -> None:
    """Keeps pycma from importing matplotlib, which would take 30 MB."""
    sys.modules.setdefault("matplotlib", None)  # type: ignore[arg-type]
