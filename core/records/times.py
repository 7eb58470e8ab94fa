"""Times in records, which are whole nanoseconds since 1970 in UTC."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def iso_time(time_ns: int) -> str:
    """Writes a time in ISO 8601 to the microsecond, as 2026-03-14T06:00:00.000000Z."""
    moment = EPOCH + timedelta(microseconds=time_ns // 1000)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


@dataclass(frozen=True)
class Timebase:
    """Gives a sample's time from its counter alone, so that the time does not depend on the block that it came in."""

    origin_ns: int
    """The time of sample 0.

    Its last three digits are a mark that changes whenever the computer's clock is set. So if the clock is put back, the
    new samples do not get the very same times as the old ones.
    """
    period_us: float
    """The time from one sample to the next."""

    def time_ns(self, counter: int) -> int:
        """The time of one sample. It is a whole number of microseconds after the origin."""
        return self.origin_ns + 1000 * round(counter * self.period_us)

    def times_ns(self, first: int, end: int) -> np.ndarray:
        """The times of the samples from the counter `first` up to, but without, the counter `end`."""
        elapsed_us = np.rint(np.arange(first, end) * self.period_us).astype(np.int64)
        return self.origin_ns + 1000 * elapsed_us
