"""The study definition, its unit-cube encoding, and the risk measures."""

from stormproof.spec.errors import InvalidInputError
from stormproof.spec.space import Design, Space
from stormproof.spec.study import StudySpec
from stormproof.spec.uncertainty import Floats

__all__ = ["Design", "Floats", "InvalidInputError", "Space", "StudySpec"]
