"""How far the models are behind the journal, for those who show it."""

import logging
from dataclasses import dataclass
from typing import Self

from ...core.records import ModelProgress

_WORTH_TELLING_S = 5
"""A file of a few dozen parts makes a backlog too, which is gone before anyone could read of it."""

_STALE_AFTER_S = 60
"""A forecast that lags by more says too little of the next part for the cell to be called fine."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelLag:
    jobs: int = 0
    """The jobs that wait. Each measurement is one."""
    seconds: int = 0
    """How long the oldest has waited."""

    @property
    def is_noticeable(self) -> bool:
        return self.seconds >= _WORTH_TELLING_S

    @property
    def is_stale(self) -> bool:
        return self.seconds >= _STALE_AFTER_S

    @classmethod
    def at(cls, progress: ModelProgress) -> Self:
        waited_ns = 0 if progress.oldest_ns is None else max(progress.time_ns - progress.oldest_ns, 0)
        return cls(progress.waiting, waited_ns // 10**9)

    def describe(self) -> str:
        return f"Recording; the forecasts are {self.seconds} s behind" if self.is_noticeable else "Recording"

    def log_change_from(self, earlier: Self) -> None:
        if self.is_noticeable and not earlier.is_noticeable:
            log.warning("the models have a backlog of %d jobs; parts are still recorded and checked", self.jobs)
        elif earlier.is_noticeable and not self.jobs:
            log.info("the models have caught up")
