"""Times are integer nanoseconds since 1970 in UTC."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def iso_time(time_ns: int) -> str:
    return (EPOCH + timedelta(microseconds=time_ns // 1000)).isoformat(timespec="microseconds").replace("+00:00", "Z")


@dataclass(frozen=True)
class Timebase:
    """A sample's time as a function of its counter alone, so that it does not depend on the block it came in.

    Times move in whole microseconds. The last three digits of `origin_ns` are the host clock's mark.
    """

    origin_ns: int
    period_us: float

    def time_ns(self, counter: int) -> int:
        return self.origin_ns + 1000 * round(counter * self.period_us)

    def times_ns(self, first: int, end: int) -> np.ndarray:
        return self.origin_ns + 1000 * np.rint(np.arange(first, end) * self.period_us).astype(np.int64)
