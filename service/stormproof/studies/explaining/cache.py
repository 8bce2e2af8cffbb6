"""A server's explanations. Each is computed when it is first asked for, and kept until the study moves on.

Nothing is stored. Every replica computes its own from the database, and the same results give the same one.
"""

import logging
import threading
import time
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stormproof.storage.errors import UNAVAILABLE
from stormproof.studies.core.errors import StudyNotFoundError
from stormproof.studies.core.service import Service
from stormproof.studies.editing.baselines import checked_design
from stormproof.studies.explaining.fitting import Fitter
from stormproof.studies.explaining.reading import Stamp, evidence_of, stamp_of
from stormproof.studies.explaining.replies import ExplanationReply, WhatIf, WhatIfReply

if TYPE_CHECKING:
    from stormproof.optimizers.explanation.explainer import Explanation

logger = logging.getLogger(__name__)

_KEPT_STUDIES, _KEPT_BYTES = 64, 200 * 2**20
# A running study is fitted again once its results have grown by this share and this count, and not before
# this many times the last fit's duration has passed. Guesses.
_GROWTH, _LEAST_NEW, _REST = 0.1, 10, 4
_RETRY_SECONDS = 30.0  # after a fit that failed, which may have been for lack of memory


@dataclass(frozen=True)
class _Entry:
    """The outcome of one fit: an explanation, or the reason why it failed."""

    stamp: Stamp
    explanation: "Explanation | None"
    reason: str | None
    rested_at: float

    def is_due(self, stamp: Stamp, running: bool) -> bool:
        rested = time.monotonic() >= self.rested_at
        if stamp == self.stamp:
            return rested and not self.explanation
        if not running or not (self.explanation and self.explanation.findings.x):
            return not running or rested
        return rested and stamp.told - self.stamp.told >= max(_LEAST_NEW, _GROWTH * self.stamp.told)


@dataclass(frozen=True)
class Lookup:
    """What is known of a study now. `fit` is under way, and a later lookup will have its outcome."""

    stamp: Stamp
    entry: _Entry | None
    fit: "Future[None] | None"

    def explanation(self) -> ExplanationReply:
        found = self.entry and self.entry.explanation
        return ExplanationReply(**self._freshness(), **dict(found.findings) if found else {})

    def prediction(self, question: WhatIf) -> WhatIfReply:
        found = self.entry and self.entry.explanation
        if not (found and found.findings.x):
            return WhatIfReply(**self._freshness())
        design = checked_design(found.spec, question.applied_to(found.findings.x, found.spec))
        return WhatIfReply(**self._freshness(), **dict(found.predict(design)))

    def _freshness(self) -> dict[str, Any]:
        if not (entry := self.entry):
            return {"state": "pending", "refreshing": bool(self.fit)}
        return {
            "state": "ready" if entry.explanation else "failed",
            "reason": entry.reason,
            "results": entry.stamp.told,
            "current": entry.stamp == self.stamp,
            "refreshing": bool(self.fit),
        }


class Explanations:
    """One thread fits, so however many studies are looked at, they take one core at most."""

    def __init__(self, service: Service) -> None:
        self._service, self._fitter, self._lock = service, Fitter(), threading.Lock()
        self._entries: OrderedDict[int, _Entry] = OrderedDict()
        self._fits: dict[int, Future[None]] = {}
        self._fitting = ThreadPoolExecutor(1, thread_name_prefix="explaining")
        self.predicting = ThreadPoolExecutor(1, thread_name_prefix="predicting")
        """For `Lookup.prediction`, so that sliders cannot take the threads that other requests need."""
        self.is_closing = False

    def look_up(self, name: str) -> Lookup:
        """Starts a fit if one is due, and never waits for it."""
        with self._service.reading(name) as transaction:
            stamp, running = stamp_of(transaction), transaction.study.state == "running"
        with self._lock:
            entry = self._entries.pop(stamp.study, None)
            if entry and entry.stamp.retractions >= stamp.retractions:
                self._entries[stamp.study] = entry
            else:
                entry = None  # it may rest on results that were set aside
            due = not entry or entry.is_due(stamp, running)
            if due and stamp.study not in self._fits and not self.is_closing:
                self._fits[stamp.study] = self._fitting.submit(self._fit, name, stamp)
            return Lookup(stamp, entry, self._fits.get(stamp.study))

    def close(self) -> None:
        with self._lock:
            self.is_closing = True
        self._fitter.close()
        self._fitting.shutdown(wait=False, cancel_futures=True)

    def _fit(self, name: str, asked: Stamp) -> None:
        started, entry, stamp = time.monotonic(), None, asked
        try:
            with self._service.reading(name) as transaction:
                evidence = evidence_of(transaction)
            stamp, explanation = evidence.stamp, self._fitter.explain(evidence)
            entry = _Entry(stamp, explanation, None, time.monotonic() + _REST * (time.monotonic() - started))
        except (StudyNotFoundError, *UNAVAILABLE):
            pass  # the next lookup meets the same, or tries again
        except Exception as error:
            if not self.is_closing:
                logger.exception("Explaining %s failed", name, extra={"study": name})
            reason = f"the models could not be fitted ({str(error)[:300]}); the server's log has the details"
            entry = _Entry(stamp, None, reason, time.monotonic() + _RETRY_SECONDS)
        with self._lock:
            del self._fits[asked.study]
            if entry:
                self._entries[stamp.study] = entry
                self._entries.move_to_end(stamp.study)
            while len(self._entries) > _KEPT_STUDIES or (
                len(self._entries) > 1 and self._bytes() > _KEPT_BYTES
            ):
                self._entries.popitem(last=False)

    def _bytes(self) -> int:
        return sum(entry.explanation.bytes for entry in self._entries.values() if entry.explanation)
