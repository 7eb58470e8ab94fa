"""How a replay under this release's algorithm differs from a recording that another judged."""

from collections.abc import Collection, Iterator, Sequence

from ...core.records import Alert, iso_time
from ...daemon.monitor.forecasting import algorithm
from ...daemon.replay.comparison import Differences

_LISTED_ALERTS = 10
"""On each side. The replay has printed all of its own, and `dopusk export` gives all that were recorded."""


def describe_differences(recorded_algorithms: Collection[str], differences: Differences) -> str:
    """Lines for the terminal."""
    names = " and ".join(sorted(recorded_algorithms))
    lines = [
        f"The recording was judged by the algorithm {names}, and this replay by {algorithm.ALGORITHM}.",
        f"Assessments with other figures: {differences.assessments}",
    ]
    if differences.largest_change:
        recorded, replayed = differences.largest_change
        lines.append(
            f"  The probability differs most for {recorded.parameter} at {iso_time(recorded.time_ns)}: "
            f"{recorded.probability:.4f} recorded, {replayed.probability:.4f} now"
        )
    lines += _alert_lines("Alerts raised only in the recording", differences.alerts_only_recorded)
    lines += _alert_lines("Alerts raised only in this replay", differences.alerts_only_replayed)
    return "\n".join(lines)


def _alert_lines(heading: str, alerts: Sequence[Alert]) -> Iterator[str]:
    yield f"{heading}: {len(alerts)}"
    for alert in alerts[:_LISTED_ALERTS]:
        yield f"  {iso_time(alert.time_ns)}  {alert.kind}  {alert.parameter or alert.subject}"
    if len(alerts) > _LISTED_ALERTS:
        yield f"  and {len(alerts) - _LISTED_ALERTS} more"
