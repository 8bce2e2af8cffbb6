"""What `optimize` returns: the recommendation, with the study behind it."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, Self

from rich.console import Group, RenderableType

from stormproof.cli import display, explanation
from stormproof.embedded import markup
from stormproof.embedded.serving import SavedStudy
from stormproof_client import Recommendation, SetupError, Study


class Explanation(markup.Printable, dict[str, Any]):
    """The reply of `Study.explain`, which prints as `stormproof explain` does."""

    def _report(self) -> RenderableType:
        if self["state"] == "pending":
            return "The models are still being fitted; ask again with a longer `wait`."
        return Group(*explanation.sections(self, full=True) or ["There is nothing to explain."])


class Answer(markup.Printable, Recommendation):
    """A `Recommendation` that prints as a report, and gives its study's results, figures and explanations.

    Each of those serves the study again for the length of the call.
    """

    # A slot and no field, so that `vars`, `asdict` and `replace` see a plain recommendation.
    __slots__ = ("_origin",)
    _origin: tuple[dict[str, Any], SavedStudy]

    @classmethod
    def of(cls, best: Recommendation, status: dict[str, Any], saved: SavedStudy) -> Self:
        answer = cls(**vars(best))
        object.__setattr__(answer, "_origin", (status, saved))
        return answer

    def __eq__(self, other: object) -> bool:
        return vars(self) == vars(other) if isinstance(other, Recommendation) else NotImplemented

    def status(self) -> dict[str, Any]:
        """The study's status when it ended."""
        return self._known_origin()[0]

    def study(self) -> AbstractContextManager[Study]:
        """Serves the study for a `with` block. Changes to it last only if it has a `database`."""
        return self._known_origin()[1].served()

    def results(self) -> list[dict[str, Any]]:
        """One row for each job."""
        with self.study() as study:
            return list(study.results())

    def dataframe(self) -> Any:
        """The results as a pandas DataFrame."""
        with self.study() as study:
            return study.dataframe()

    def export(self, path: str | os.PathLike[str]) -> None:
        """Writes the results to a file, in the format of its suffix."""
        with self.study() as study:
            study.export(path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes the study's page as one HTML file."""
        with self.study() as study:
            study.report(path)

    def figures(self) -> dict[str, Any]:
        """plotly figures by name: `convergence`, and `distribution`, `scenarios` or `front` if they apply."""
        from stormproof.embedded import figures  # plotly is slow to import

        with self.study() as study:
            return figures.of_overview(study.connection.request("GET", f"/v1/studies/{study.name}/overview"))

    def explain(self, wait: float = 120) -> Explanation:
        """What drives the risk and what each requirement costs: see `Study.explain`."""
        with self.study() as study:
            return Explanation(study.explain(wait))

    def what_if(self, x: Mapping[str, Any], wait: float = 120) -> dict[str, Any]:
        """The prediction for a changed design: see `Study.what_if`."""
        with self.study() as study:
            return study.what_if(x, wait)

    def _report(self) -> RenderableType:
        return display.report(self.status(), self.raw) if hasattr(self, "_origin") else repr(self)

    def _known_origin(self) -> tuple[dict[str, Any], SavedStudy]:
        if not hasattr(self, "_origin"):
            raise SetupError("this answer was rebuilt from its fields and has no study; use the original")
        return self._origin
