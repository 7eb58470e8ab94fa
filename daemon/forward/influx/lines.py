"""Records as the points of our InfluxDB schema (docs/interfaces.md)."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from ....core.records import (
    Alert,
    Assessment,
    CellAssessment,
    CellFigures,
    Downtime,
    Gap,
    Measurement,
    ModelVersion,
    Record,
    Samples,
    Summary,
    TrialResult,
)
from ....drivers.channels import values_of
from ....protocols.line_protocol import column, point, series
from ....protocols.record_codec import KINDS
from ...config.model import Config
from ...status.results import Shown
from .rows import is_joinable, joined_lines

_RESULTS = Summary, Measurement, Assessment, CellAssessment, ModelVersion, TrialResult, Downtime, CellFigures, Alert
SENT_KINDS = frozenset(KINDS[record] for record in (Samples, Gap, *_RESULTS))

_Fields = dict[str, float | str | None]


def encode(records: Iterable[Record], tags: Mapping[str, str], config: Config, joined: bool = False) -> list[bytes]:
    """The lines in groups that a server is likely to accept or reject together: one for each channel and each kind.

    `joined` lets fast channels share their lines, which is several times cheaper for us and for the server.
    Records that write the same point become one line with the later values, since InfluxDB 3 might keep either.
    """
    fast: list[Samples] = []
    channels = config.channels
    groups: dict[tuple[str, str], list[bytes]] = defaultdict(list)
    points: dict[tuple[str, str, int, str], _Fields] = defaultdict(dict)

    def add(name: str, fields: _Fields, time_ns: int, line: str = "", **more_tags: str) -> None:
        """Fields of one series and time share a line, unless they differ in `line`."""
        known = points[name, series(name, {**tags, **more_tags}), time_ns, line]
        known.update((key, value) for key, value in fields.items() if value is not None)

    for record in records:
        match record:
            case Samples() if joined and is_joinable(record, channels):
                fast.append(record)
            case Samples(channel=channel):
                values = values_of(record, channels)
                groups["samples", channel].append(column(series("samples", tags), channel, values, record.times_ns()))
            case Summary(time_ns, channel):
                fields = {f"{channel}_{name}": getattr(record, name) for name in ("min", "mean", "max", "rms")}
                add("samples", fields, time_ns, line=channel)
            case Measurement(time_ns, parameter, value=value, flag=flag):
                fields = {parameter: value, f"{parameter}_flag": flag}
                if record.per_part:
                    add("parts", fields, time_ns)
                else:
                    add("windows", fields, time_ns, line=parameter)
            case Assessment(time_ns, parameter):
                fields, settings = (
                    _fields(record, but={"parameter", "outlook", "fan"}),
                    config.parameters.get(parameter),
                )
                fields |= settings.model_dump(include={"lower", "upper", "p_min"}) if settings else {}
                add("reliability", fields, time_ns, parameter=parameter)
            case CellAssessment(time_ns):
                add("cell", _fields(record, but=set()), time_ns)
            case ModelVersion(time_ns, parameter, coefficients=coefficients):
                fields = _fields(record, but={"parameter", "coefficients"})
                for name, each in coefficients.items():
                    fields |= {f"b_{name}": each.value, f"se_{name}": each.std_error} if each else {}
                add("models", fields, time_ns, parameter=parameter)
            case TrialResult(time_ns, trial):
                label = {key: str(trial[key]) for key in ("campaign", "row") if trial and key in trial}
                add("trials", _fields(record, but={"trial"}) | label, time_ns)
            case Downtime(time_ns, cause, kind, downtime_h):
                add("outages", {"cause": cause, "downtime_h": downtime_h}, time_ns, kind=kind)
            case CellFigures(time_ns, down, figures):
                add("failures", {"down": down or "", **_numbers(figures)}, time_ns)
            case Alert(time_ns, kind=kind, state=state):
                about = record.parameter or record.subject or "cell"
                fields = _fields(record, but={"kind", "state", "parameter", "subject"})
                add("alerts", fields, time_ns, kind=kind, state=state, about=about)
            case Gap(time_ns, end_ns, channel, count=count, reason=reason):
                add(
                    "gaps",
                    {"count": count, "seconds": (end_ns - time_ns) / 1e9, "reason": reason},
                    time_ns,
                    channel=channel,
                )
    for (name, in_series, time_ns, _), fields in points.items():
        groups[name, ""].append(point(in_series, fields, time_ns))
    groups["samples", "/joined"] = list(joined_lines(series("samples", tags), fast, channels))
    return [body for lines in groups.values() if (body := b"".join(lines))]


def identities(records: Iterable[Record]) -> set[Hashable]:
    """Two records that write the same field of the same point have the same identity. Raw samples have none."""
    return {
        (type(record), record.time_ns, getattr(record, "parameter", None), getattr(record, "channel", None))
        for record in records
        if not isinstance(record, Samples)
    }


def _fields(record: Shown, but: set[str]) -> _Fields:
    return {name: value for name, value in vars(record).items() if name not in {"time_ns", *but}}


def _numbers(figures: Mapping[str, Any]) -> dict[str, float | None]:
    """An estimate becomes three fields. Other tables are left out."""
    fields = {}
    for name, each in figures.items():
        if not isinstance(each, dict):
            fields[name] = each
        elif each.keys() == {"value", "lower", "upper"}:
            fields |= {name: each["value"], f"{name}_lower": each["lower"], f"{name}_upper": each["upper"]}
    return fields
