"""A study as a generator of the `gest-api` standard, for libEnsemble and other hosts."""

from importlib.util import find_spec

if not find_spec("gest_api"):
    raise ImportError(
        "stormproof.gest needs gest-api; install the extra `gest`, or run: pip install gest-api"
    )

from stormproof.gest.generator import StudyGenerator

__all__ = ["StudyGenerator"]
