"""What the use cases share: the database, the hub, and the parsed definitions."""

import logging
import secrets
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any
from weakref import WeakValueDictionary

from sqlalchemy import Select, bindparam, select
from sqlalchemy.orm import Session

from stormproof.spec import StudySpec
from stormproof.spec.policies import Budget, JobPolicy
from stormproof.spec.study import is_study_name
from stormproof.storage.database import Database
from stormproof.storage.direct import Driver, Query
from stormproof.storage.hub import Hub
from stormproof.storage.signals import Signal
from stormproof.storage.tables import Definition, PlannerLease, Study, StudyState
from stormproof.storage.unit_of_work import UnitOfWork
from stormproof.studies.core import states
from stormproof.studies.core.errors import StudyNotFoundError
from stormproof.studies.core.group_commit import GroupCommitter, WriteBatch
from stormproof.studies.core.meters import Meters

logger = logging.getLogger(__name__)

CROWD = 1_000
"""From this many jobs on, planning must spare the interpreter for requests. A guess.

A study that runs a tenth of them is then planned at the supervisor's ticks, and not at every result.
"""
# Parsed specs kept in memory. The size is a guess at how many studies are active on one server.
_CACHED_DEFINITIONS = 64
_DEFINITION = Query(select(Definition.spec).where(Definition.study_id == bindparam("study")))


@dataclass
class StudyTransaction:
    """An ORM transaction on one study, with the study's row and the database's time at its start."""

    session: Session
    study: Study
    now: float
    definition: StudySpec
    """The spec as it was created."""
    hub: Hub
    needs_planning: bool = field(default=False, init=False)
    """A writer sets it to wake the planner after the commit."""

    @cached_property
    def seconds(self) -> float:
        """How long the study has run."""
        return self.session.get_one(PlannerLease, self.study.id).seconds

    @property
    def budget(self) -> Budget:
        return Budget.model_validate(self.study.settings["budget"])

    @property
    def policy(self) -> JobPolicy:
        return _policy(**self.study.settings["jobs"])

    @property
    def spec(self) -> StudySpec:
        """The spec with its present budget and job policy."""
        return self.definition.model_copy(update={"budget": self.budget, "jobs": self.policy})


class Service:
    """One server's shared resources, and the source of transactions on a study.

    Asks, tells and heartbeats go through `committer`. Every other use case calls `reading` or `writing`.
    """

    def __init__(self, database: Database, hub: Hub | None = None) -> None:
        self.database = database
        self.hub = hub or Hub()
        self.meters = Meters()
        self.committer = GroupCommitter(self._write_batch)
        self.slow_studies: set[str] = set()
        """The names of the studies whose optimizer has needed a child process on this server."""
        self.is_crowded = False
        """Whether workers run or await a `CROWD` of jobs, in all studies together."""
        self.server_id = secrets.token_hex(8)
        self._by_name = select(Study, database.now).where(Study.name == bindparam("name"))
        # FOR NO KEY UPDATE: rows that refer to the study may still be written meanwhile.
        self._locking = self._by_name.with_for_update(key_share=True)
        self._definitions: OrderedDict[int, StudySpec] = OrderedDict()
        self._definitions_lock = threading.Lock()
        self._turns: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._turns_lock = threading.Lock()

    @contextmanager
    def reading(self, name: str) -> Iterator[StudyTransaction]:
        """A read-only transaction that sees one consistent state and takes no lock."""
        with self.database.read() as session:
            yield self._transaction(session, self._by_name, name)

    @contextmanager
    def writing(self, name: str, brief: bool = False) -> Iterator[StudyTransaction]:
        """A transaction that holds the study's row lock, and publishes signals after its commit.

        A `brief` transaction is ended if it pauses; see `Database.write`.
        """
        with self._turn(name), self.database.write(brief) as session:
            transaction = self._transaction(session, self._locking, name)
            before = transaction.study.state, states.claimable(transaction.study)
            yield transaction
        self._announce(transaction.study, *before, transaction.needs_planning)

    @contextmanager
    def _write_batch(self, name: str) -> Iterator[WriteBatch]:
        if not is_study_name(name):
            raise StudyNotFoundError(name)
        with self._turn(name), self.database.write_directly() as driver:
            unit = UnitOfWork.locking(driver, name)
            if unit is None:
                raise StudyNotFoundError(name)
            study = unit.study
            before = study.state, states.claimable(study)
            batch = WriteBatch(
                unit, self._definition(driver, study.id), _policy(**study.settings["jobs"]), self.hub
            )
            yield batch
            unit.flush()
        waits_for_tick = self.is_crowded and study.running >= CROWD // 10
        self._announce(study, *before, batch.needs_planning and not waits_for_tick)

    def _turn(self, name: str) -> AbstractContextManager[bool]:
        """Lets one transaction of this server at a time hold or await a study's row lock.

        If the server froze with several in line, each would get the lock and hold up the others in turn.
        """
        with self._turns_lock:
            return self._turns.setdefault(name, threading.Lock())

    def _announce(self, study: Study, old_state: StudyState, were_claimable: int, plan: bool) -> None:
        name = study.name
        if plan:
            self.hub.publish(Signal("plan", name))
        if study.state != old_state:
            facts = {"study": name, "state": study.state, "reason": study.reason}
            logger.info("The study %s is %s", name, study.state, extra=facts)
            self.hub.publish(Signal("state", name))
        elif states.claimable(study) > were_claimable:
            self.hub.publish(Signal("jobs", name, states.claimable(study) - were_claimable))
        self.hub.publish(Signal("news", name))

    def _transaction(self, session: Session, statement: Select[Any, Any], name: str) -> StudyTransaction:
        row = session.execute(statement, {"name": name}).first() if is_study_name(name) else None
        if row is None:
            raise StudyNotFoundError(name)
        study, now = row
        return StudyTransaction(session, study, now, self._definition(Driver.of(session), study.id), self.hub)

    def _definition(self, driver: Driver, study: int) -> StudySpec:
        with self._definitions_lock:
            if study in self._definitions:
                self._definitions.move_to_end(study)
                return self._definitions[study]
        spec = StudySpec.parse(driver.run(_DEFINITION, study=study)[0]["spec"])
        with self._definitions_lock:
            self._definitions[study] = spec
            if len(self._definitions) > _CACHED_DEFINITIONS:
                self._definitions.popitem(last=False)
        return spec


@lru_cache(typed=True)
def _policy(**settings: Any) -> JobPolicy:
    return JobPolicy.model_validate(settings)
