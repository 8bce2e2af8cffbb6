"""Shares signals, worker presence and cached snapshots between servers through Redis."""

import json
import logging
import math
import secrets
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any, get_args, get_type_hints

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError
from redis.retry import Retry

from stormproof.storage.errors import DatabaseSetupError
from stormproof.storage.hub import PRESENCE_SECONDS, Hub
from stormproof.storage.signals import Signal

logger = logging.getLogger(__name__)

_KINDS = get_args(get_type_hints(Signal)["kind"])
# These sizes are guesses. They affect only latency, because the database backs up all that Redis holds.
_SEND_SECONDS = 0.1  # the longest that a write which is not urgent waits to be batched
_TIMEOUT_SECONDS = 1.0  # for a reply, and between pings or attempts to reconnect
_SNAPSHOT_SECONDS = 3_600  # how long a snapshot stays cached
_LARGEST_SNAPSHOT = 2**23  # bytes; a larger one would delay the signals behind it
_PERMISSIONS = (
    "Its user needs the permissions `~stormproof:* &stormproof:* +@read +@write +@pubsub +@connection`"
)


class RedisHub(Hub):
    """The hub of several servers.

    One background thread writes to Redis and another listens, so a request never waits for a write. While
    Redis is unreachable, writes are dropped and the hub serves this server alone.
    """

    def __init__(self, url: str) -> None:
        super().__init__()
        try:
            self._redis: Any = Redis.from_url(
                url,
                socket_timeout=_TIMEOUT_SECONDS,
                socket_connect_timeout=_TIMEOUT_SECONDS,
                health_check_interval=10,
                retry=Retry(NoBackoff(), 0),
            )
        except ValueError:
            raise DatabaseSetupError(
                "The Redis URL cannot be read; write redis://HOST:PORT/NUMBER."
            ) from None
        # Channels ignore the database's number, so it goes into the name.
        self._channel = f"stormproof:{self._redis.get_connection_kwargs().get('db') or 0}:signals"
        self._sender = secrets.token_hex(8)
        self._is_reachable = False
        self._reported: str | None = None
        self._write_was_refused = False
        self._signals: Counter[tuple[str, str]] = Counter()
        self._arrivals: defaultdict[int, dict[str, float]] = defaultdict(dict)
        self._snapshots: dict[int, bytes] = {}
        self._urgent, self._closing = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=task, name="redis", daemon=True)
            for task in (self._keep_sending, self._keep_listening)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def status(self) -> dict[str, str]:
        return {"redis": "ok" if self._is_reachable else "unavailable"}

    def publish(self, signal: Signal) -> None:
        self.deliver(signal)
        with self._lock:
            self._signals[signal.kind, signal.study] += signal.count
        if signal.kind != "news":
            self._urgent.set()

    def note_worker(self, study: int, worker: str, now: float) -> None:
        super().note_worker(study, worker, now)
        with self._lock:
            self._arrivals[study][worker] = now

    def workers(self, study: int, now: float) -> dict[str, float]:
        seen = super().workers(study, now)
        since = now - PRESENCE_SECONDS
        for name, at in (
            self._fetch("zrangebyscore", _workers_key(study), since, "inf", withscores=True) or ()
        ):
            worker = name.decode(errors="replace")
            seen[worker] = max(at, seen.get(worker, at))
        return seen

    def keep_snapshot(self, study: int, data: bytes) -> None:
        if len(data) <= _LARGEST_SNAPSHOT:
            with self._lock:
                self._snapshots[study] = data

    def snapshot(self, study: int) -> bytes | None:
        data: bytes | None = self._fetch("get", _snapshot_key(study))
        return data

    def close(self) -> None:
        self._closing.set()
        self._urgent.set()
        for thread in self._threads:
            thread.join()
        self._redis.close()

    def _fetch(self, command: str, *arguments: Any, **options: Any) -> Any:
        if self._is_reachable:
            with suppress(RedisError):
                return getattr(self._redis, command)(*arguments, **options)
        return None

    def _keep_sending(self) -> None:
        while not self._closing.is_set():
            self._urgent.wait(_SEND_SECONDS)
            self._urgent.clear()
            with self._lock:
                signals, arrivals, snapshots = self._signals, self._arrivals, self._snapshots
                self._signals, self._arrivals, self._snapshots = Counter(), defaultdict(dict), {}
            commands = self._redis.pipeline(transaction=False)
            if signals:
                message = [self._sender, [[*key, count] for key, count in signals.items()]]
                commands.publish(self._channel, json.dumps(message))
            for study, seen in arrivals.items():
                commands.zadd(_workers_key(study), seen)
                commands.zremrangebyscore(_workers_key(study), 0, max(seen.values()) - PRESENCE_SECONDS)
                commands.expire(_workers_key(study), int(PRESENCE_SECONDS))
            for study, data in snapshots.items():
                commands.set(_snapshot_key(study), data, ex=_SNAPSHOT_SECONDS)
            if self._is_reachable:
                self._send(commands)

    def _send(self, commands: Any) -> None:
        try:
            commands.execute()
        except NoPermissionError as error:
            if not self._write_was_refused:  # the rest of its text may quote a whole snapshot
                logger.warning("Redis refuses a write. %s: %s", _PERMISSIONS, str(error).rpartition(": ")[2])
            self._write_was_refused = True
        except RedisError:
            pass  # the listener notices an outage, and reports it

    def _keep_listening(self) -> None:
        while not self._closing.is_set():
            try:
                with self._redis.pubsub() as channel:
                    channel.subscribe(self._channel)
                    # The refusal of a subscription is raised only when its reply is read.
                    if channel.get_message(timeout=_TIMEOUT_SECONDS) is None:
                        raise RedisError("it has not confirmed the subscription")
                    pinged_at = -math.inf
                    while not self._closing.is_set():
                        if time.monotonic() > pinged_at + _TIMEOUT_SECONDS:  # a frozen Redis raises no error
                            self._redis.ping()
                            self._note_reachability(None)
                            pinged_at = time.monotonic()
                        if message := channel.get_message(ignore_subscribe_messages=True, timeout=0.25):
                            self._on_signal(message["data"])
            except RedisError as error:
                self._note_reachability(error)
                self._closing.wait(_TIMEOUT_SECONDS)

    def _on_signal(self, message: bytes) -> None:
        with suppress(ValueError, TypeError):  # others may write to the channel too
            sender, signals = json.loads(message)
            for kind, study, count in signals if sender != self._sender else ():
                if kind in _KINDS:
                    self.deliver(Signal(kind, str(study), max(int(count), 0)))

    def _note_reachability(self, error: RedisError | None) -> None:
        if error is None:
            news = "Redis answers"
        elif isinstance(error, NoPermissionError):
            news = f"Redis refuses us, so servers hear of each other by polling. {_PERMISSIONS}"
        else:
            news = "Redis does not answer, so servers hear of each other by polling"
        if news != self._reported and error:
            logger.warning("%s: %s", news, error)
        elif news != self._reported:
            logger.info(news)
        self._reported, self._is_reachable = news, error is None


def _workers_key(study: int) -> str:
    return f"stormproof:workers:{study}"


def _snapshot_key(study: int) -> str:
    return f"stormproof:snapshot:{study}"
