"""Group commit: the asks, tells and heartbeats that are waiting for one study share one transaction.

Many concurrent requests therefore cost few commits and one connection, and a busy study cannot starve
another.
"""

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from stormproof.spec import StudySpec
from stormproof.spec.policies import JobPolicy
from stormproof.storage.errors import UNAVAILABLE
from stormproof.storage.hub import Hub
from stormproof.storage.unit_of_work import UnitOfWork
from stormproof.studies.core import states

# Studies that can commit at once. It is below the 10 writing connections to Postgres, which planners need
# too.
_THREADS = 8
# Asks in one transaction, and other operations. They bound how long the study's lock is held. With fewer of
# the others, the crowd of 10,000 in benchmarks/service spends its time on round trips to the database.
_USUAL_ASKS, _MAX_OTHERS = 100, 1_000
# Jobs in the unit of work at once, because each flush compares them all. The size is a guess.
_MAX_LOADED_JOBS = 250
# A shorter wait in the queue is ordinary load and never spares a lease. It equals three supervisor ticks.
_MIN_DELAY_SECONDS = 0.6

_Reply = TypeVar("_Reply")


@dataclass
class WriteBatch:
    """The transaction that a group of operations shares while it holds one study's row lock."""

    unit: UnitOfWork
    definition: StudySpec
    policy: JobPolicy
    hub: Hub
    needs_planning: bool = False
    """An operation sets it to wake the planner after the commit."""

    def __post_init__(self) -> None:
        self.study, self.now = self.unit.study, self.unit.now
        self.secrets = _secrets()


def _secrets() -> Iterator[str]:
    """128 random bits at a time. Many are drawn at once, since each draw gives up the interpreter's lock."""
    while True:
        yield from secrets.token_bytes(16 * _USUAL_ASKS).hex(" ", 16).split()


@dataclass(frozen=True)
class Operation(Generic[_Reply]):
    """One request's work inside a `WriteBatch`.

    `tokens`, `request_id` and `queued_jobs` declare the leases and jobs that `run` will read, so that they
    can be fetched for all operations at once.
    """

    run: Callable[[WriteBatch], _Reply]
    tokens: Sequence[str] = ()
    request_id: str | None = None
    queued_jobs: int = 0

    @property
    def size(self) -> int:
        """How many jobs it touches. An operation that declares none may touch any number."""
        return len(self.tokens) + self.queued_jobs or _MAX_LOADED_JOBS


@dataclass
class _Submission:
    operation: Operation[Any]
    reply: Future[Any] = field(default_factory=Future)
    submitted_at: float = field(default_factory=time.monotonic)


class _Queue:
    """One study's submissions. The others pass the asks, of which a new generation wakes thousands."""

    def __init__(self) -> None:
        self._asks: deque[_Submission] = deque()
        self._others: deque[_Submission] = deque()

    def __bool__(self) -> bool:
        return bool(self._asks or self._others)

    def add(self, submission: _Submission) -> None:
        (self._asks if submission.operation.queued_jobs else self._others).append(submission)

    def take(self) -> list[_Submission]:
        """Some of each kind. Asks get more room in a long queue, or an overload would starve them."""
        asks = max(_USUAL_ASKS, min(len(self._others), _MAX_OTHERS) // 2)
        kinds = (self._others, _MAX_OTHERS), (self._asks, asks)
        return [kind.popleft() for kind, most in kinds for _ in range(min(len(kind), most))]


class GroupCommitter:
    """Keeps a queue of operations for each study, and runs those that are waiting in one transaction."""

    def __init__(self, open_batch: Callable[[str], AbstractContextManager[WriteBatch]]) -> None:
        self._open_batch = open_batch
        self._pool = ThreadPoolExecutor(_THREADS, thread_name_prefix="committer")
        self._lock = threading.Lock()
        self._queues: dict[str, _Queue] = {}
        self.delayed_until: dict[int, float] = {}
        """By study id, when requests were last refused or delayed long enough to cost a heartbeat."""
        self._refused: set[str] = set()

    def submit(self, name: str, operation: Operation[_Reply]) -> Future[_Reply]:
        """Queues an operation for a study, and returns a future that resolves after the commit.

        The operation runs a second time if another one makes their shared transaction roll back.
        """
        submission = _Submission(operation)
        with self._lock:
            if name not in self._queues:
                self._pool.submit(self._serve, name)
                self._queues[name] = _Queue()
            self._queues[name].add(submission)
        return submission.reply

    def close(self) -> None:
        self._pool.shutdown()

    def _serve(self, name: str) -> None:
        with self._lock:
            queue = self._queues[name]
            submissions = queue.take()
        self._run(
            name,
            [submission for submission in submissions if submission.reply.set_running_or_notify_cancel()],
        )
        with self._lock:
            if queue:  # it queues behind the other studies, so that a busy one cannot keep a thread
                self._pool.submit(self._serve, name)
            else:
                del self._queues[name]

    def _run(self, name: str, submissions: list[_Submission]) -> None:
        replies: list[Any] = []
        try:
            with self._open_batch(name) as batch:
                waited = time.monotonic() - submissions[0].submitted_at if submissions else 0.0
                # Workers send a heartbeat three times in each lease period.
                if name in self._refused or waited > max(batch.policy.lease_seconds / 3, _MIN_DELAY_SECONDS):
                    self.delayed_until[batch.study.id] = batch.now
                    self._refused.discard(name)
                for operations in _chunks([submission.operation for submission in submissions]):
                    if replies:
                        batch.unit.flush_and_clear()
                    if len(operations) > 1:
                        _read_ahead(batch, operations)
                    replies += [operation.run(batch) for operation in operations]
        except UNAVAILABLE as error:
            self._refused.add(name)
            for submission in submissions:
                submission.reply.set_exception(error)
        except Exception as error:
            if len(submissions) == 1:
                submissions[0].reply.set_exception(error)
                return
            for submission in submissions:  # each runs alone, so that only the faulty one fails
                self._run(name, [submission])
        else:
            for submission, reply in zip(submissions, replies, strict=True):
                submission.reply.set_result(reply)


def _chunks(operations: list[Operation[Any]]) -> Iterator[list[Operation[Any]]]:
    """Splits the operations into consecutive groups that touch about `_MAX_LOADED_JOBS` jobs each."""
    start = size = 0
    for end, operation in enumerate(operations, 1):
        size += operation.size
        if size >= _MAX_LOADED_JOBS or end == len(operations):
            yield operations[start:end]
            start, size = end, 0


def _read_ahead(batch: WriteBatch, operations: list[Operation[Any]]) -> None:
    batch.unit.read_ahead(
        tokens=[token for operation in operations for token in operation.tokens],
        request_ids=[operation.request_id for operation in operations if operation.request_id],
        queued_jobs=min(
            sum(operation.queued_jobs for operation in operations), states.claimable(batch.study)
        ),
    )
