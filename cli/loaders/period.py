"""The period that --from, --to and --last name."""

import time
from datetime import timedelta

from ...core.errors import InputError
from ...protocols.tables.dates import DateOrder, parse_moment, seconds_since_epoch
from ...reports.report_data import moment
from .durations import parse_hours

_LATEST_NS = 2**63 - 1


def period_of(since: str | None, until: str | None, last: str | None, order: DateOrder | None) -> tuple[int, int]:
    """A time with no zone is UTC, and an end that is a date alone includes that day."""

    def read(option: str, text: str, whole_day: bool = False) -> int:
        try:
            found = parse_moment(text, order) + timedelta(days=whole_day and ":" not in text)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{option}: {error}") from None
        return min(max(1000 * round(seconds_since_epoch(found) * 1e6), 0), _LATEST_NS)

    if since and last:
        raise InputError("give either --from or --last")
    end_ns = read("--to", until, whole_day=True) if until else time.time_ns()
    try:
        start_ns = (
            read("--from", since) if since else max(end_ns - round(parse_hours(last, None) * 3.6e12), 0) if last else 0
        )
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"--last {last}: give a length of time with its unit, as 8h or 7d") from None
    if start_ns >= end_ns:
        raise InputError(f"the period must begin before its end, which is {moment(end_ns)} UTC")
    return start_ns, end_ns
