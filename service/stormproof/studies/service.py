"""What the use cases share: the database, the signals, and the parsed definitions."""

import secrets
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import Select, bindparam, select
from sqlalchemy.orm import Session

from stormproof.spec import StudySpec
from stormproof.spec.study import Budget, JobPolicy, is_study_name
from stormproof.storage.database import Database
from stormproof.storage.signals import Signal, Signals
from stormproof.storage.tables import Definition, Study, Watch
from stormproof.studies import states
from stormproof.studies.errors import StudyNotFoundError

_CACHED_DEFINITIONS = 64


@dataclass
class Visit:
    """One transaction on one study."""

    session: Session
    study: Study
    now: float
    definition: StudySpec
    """The spec as it was created."""
    needs_planning: bool = field(default=False, init=False)

    @cached_property
    def seconds(self) -> float:
        """How long the study has run."""
        return self.session.get_one(Watch, self.study.id).seconds

    @property
    def budget(self) -> Budget:
        return Budget.model_validate(self.study.settings["budget"])

    @property
    def policy(self) -> JobPolicy:
        return JobPolicy.model_validate(self.study.settings["jobs"])

    @property
    def spec(self) -> StudySpec:
        """The spec as it stands."""
        return self.definition.model_copy(update={"budget": self.budget, "jobs": self.policy})


class Service:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.signals = Signals()
        self.server_id = secrets.token_hex(8)
        self._by_name = select(Study, database.now).where(Study.name == bindparam("name"))
        # FOR NO KEY UPDATE: rows that refer to the study may still be written meanwhile.
        self._locking = self._by_name.with_for_update(key_share=True)
        self._definitions: OrderedDict[int, StudySpec] = OrderedDict()
        self._definitions_lock = threading.Lock()

    @contextmanager
    def reading(self, name: str) -> Iterator[Visit]:
        with self.database.read() as session:
            yield self._visit(session, self._by_name, name)

    @contextmanager
    def writing(self, name: str) -> Iterator[Visit]:
        """Holds the study's lock. Once committed, it signals whoever should hear of the change."""
        with self.database.write() as session:
            visit = self._visit(session, self._locking, name)
            study = visit.study
            state, claimable = study.state, states.claimable(study)
            yield visit
        if visit.needs_planning:
            self.signals.publish(Signal("plan", name))
        if study.state != state:
            self.signals.publish(Signal("state", name))
        elif states.claimable(study) > claimable:
            self.signals.publish(Signal("jobs", name, states.claimable(study) - claimable))

    def _visit(self, session: Session, statement: Select[Any, Any], name: str) -> Visit:
        row = session.execute(statement, {"name": name}).first() if is_study_name(name) else None
        if row is None:
            raise StudyNotFoundError(name)
        study, now = row
        return Visit(session, study, now, self._definition(session, study.id))

    def _definition(self, session: Session, study: int) -> StudySpec:
        with self._definitions_lock:
            if study in self._definitions:
                self._definitions.move_to_end(study)
                return self._definitions[study]
        spec = StudySpec.parse(session.get_one(Definition, study).spec)
        with self._definitions_lock:
            self._definitions[study] = spec
            if len(self._definitions) > _CACHED_DEFINITIONS:
                self._definitions.popitem(last=False)
        return spec
