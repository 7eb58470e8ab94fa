"""How far the models are behind the journal, for those who show it."""

import logging
from dataclasses import dataclass
from typing import Self

from ...core.records import ModelProgress

_NOTICEABLE_AFTER_S = 5
"""A shorter lag is not reported. A file of a few dozen parts makes one too, which is gone before anyone reads of it."""

_STALE_AFTER_S = 60
"""A forecast that lags by more says too little of the next part for the cell to be called fine."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelLag:
    """The size and the age of the models' backlog."""

    jobs: int = 0
    """The jobs that wait. Each measurement is one."""
    seconds: int = 0
    """How long the oldest has waited."""

    @property
    def is_noticeable(self) -> bool:
        return self.seconds >= _NOTICEABLE_AFTER_S

    @property
    def is_stale(self) -> bool:
        return self.seconds >= _STALE_AFTER_S

    @classmethod
    def at(cls, progress: ModelProgress) -> Self:
        """Reads the lag from a record of the models' progress."""
        if progress.oldest_ns is None:
            return cls(progress.waiting)
        waited_ns = max(progress.time_ns - progress.oldest_ns, 0)
        return cls(progress.waiting, waited_ns // 10**9)

    def describe(self) -> str:
        """Gives the line that `systemctl status` shows."""
        return f"Recording; the forecasts are {self.seconds} s behind" if self.is_noticeable else "Recording"

    def log_change_from(self, earlier: Self) -> None:
        """Logs it when a lag has become noticeable, and when such a backlog is gone."""
        if self.is_noticeable and not earlier.is_noticeable:
            log.warning("the models have a backlog of %d jobs; parts are still recorded and checked", self.jobs)
        elif earlier.is_noticeable and not self.jobs:
            log.info("the models have caught up")
