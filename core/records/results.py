"""What the monitor makes of the inputs."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from ..translation import Text
from .events import OutageKind
from .facts import EarlierObservations, Stamp
from .messages import recorded_text


@dataclass(frozen=True)
class Summary:
    """A channel over a short window that begins at `time_ns`, in calibrated units."""

    time_ns: int
    channel: str
    count: int
    min: float
    mean: float
    max: float
    rms: float


@dataclass(frozen=True)
class Measurement:
    """One value of a parameter. A `flag` names a doubt, which keeps the value out of the models."""

    time_ns: int
    parameter: str
    run: str | None
    usage: float
    value: float
    per_part: bool
    flag: str | None = None
    stamp: Stamp | None = field(default=None, compare=False)
    """What it belongs to. A window has none, and nor has a measurement of format 1."""


@dataclass(frozen=True)
class Assessment:
    """What is forecast after a measurement (docs/interfaces.md). Its figures are None while there are too few.

    A usage or time that is left is also None when the end is not forecast at all.
    """

    time_ns: int
    parameter: str
    run: str | None
    usage: float
    value: float
    measurements: int
    probability: float | None = None
    usage_left: float | None = None
    usage_left_p05: float | None = None
    usage_left_p95: float | None = None
    seconds_left: float | None = None
    seconds_left_p05: float | None = None
    seconds_left_p95: float | None = None
    limit_left: float | None = None
    limit_left_p05: float | None = None
    limit_left_p95: float | None = None
    mean: float | None = None
    rate: float | None = None
    scatter: float | None = None
    margin: float | None = None
    offset: float | None = None
    earlier_runs: int = 0
    outlook: tuple[tuple[float, float], ...] = ()
    fan: tuple[tuple[float, float, float, float], ...] = ()


@dataclass(frozen=True)
class CellAssessment:
    """The chance that the next part is good in every parameter, and what is left of the `limiting` one."""

    time_ns: int
    probability: float
    limiting: str
    usage_left: float | None
    seconds_left: float | None


@dataclass(frozen=True)
class Coefficient:
    value: float
    std_error: float


@dataclass(frozen=True)
class ModelVersion:
    """A parameter's model of the factors after `version` parts. A coefficient is None until its factor has varied."""

    time_ns: int
    parameter: str
    version: int
    model: str
    coefficients: dict[str, Coefficient | None]
    residual_sd: float | None
    r2: float | None
    adequate: bool | None


@dataclass(frozen=True)
class TrialResult:
    """What a finished program of the stand gave (docs/diagnosis.md). `trial` is the label that came with the program.

    A figure is None where the program or the sensors cannot give it. A `flag` keeps the figures out of the models.
    """

    time_ns: int
    trial: dict[str, Any] | None
    flag: str | None = None
    friction_coefficient: float | None = None
    mean_load_n: float | None = None
    mean_speed_mm_s: float | None = None
    sliding_distance_mm: float | None = None
    wear_um: float | None = None
    wear_coefficient: float | None = None
    wear_exponent: float | None = None
    contact_coefficient: float | None = None
    contact_exponent: float | None = None
    contact_stiffness_n_um: float | None = None
    max_temperature_c: float | None = None
    temperature_rise_c: float | None = None


TRIAL_FIGURES = tuple(each.name for each in fields(TrialResult) if each.name not in ("time_ns", "trial", "flag"))


@dataclass(frozen=True)
class Downtime:
    """An outage has ended."""

    time_ns: int
    cause: str
    kind: OutageKind
    downtime_h: float


@dataclass(frozen=True)
class CellFigures:
    """What the failure log says (docs/failures.md). `down` is the cause of an outage that lasts."""

    time_ns: int
    down: str | None
    figures: dict[str, Any]


ALERT_KINDS = (
    "predicted",
    "unreliable",
    "out_of_tolerance",
    "shift",
    "sensor_fault",
    "sensor_clipped",
    "sensor_stuck",
    "sensor_open",
    "stand_fault",
    "stand_loaded",
    "device_lost",
    "bad_file",
    "journal_failing",
    "history_damaged",
    "data_dropped",
    "data_rejected",
    "server_failing",
)
ALARM_KINDS = "stand_loaded", "stand_fault", "out_of_tolerance", "unreliable", "journal_failing"
"""The most urgent first."""


@dataclass(frozen=True)
class Alert:
    """One change of an alert's state. It is about a `parameter`, or else about the equipment named in `subject`."""

    time_ns: int
    id: str
    kind: str
    state: Literal["raised", "acknowledged", "cleared"]
    message: str
    parameter: str | None = None
    subject: str | None = None
    run: str | None = None
    usage: float | None = None
    probability: float | None = None
    comment: str | None = None
    message_ru: str | None = None
    translations: dict[str, str] | None = field(default=None, hash=False)

    @property
    def words(self) -> Text:
        return recorded_text(self.message, self.message_ru, self.translations)


@dataclass(frozen=True)
class Skipped:
    """Something that the monitor could not use, with its place."""

    time_ns: int
    message: str


_Logged = Downtime | CellFigures
Result = (
    _Logged
    | Summary
    | Measurement
    | Assessment
    | CellAssessment
    | ModelVersion
    | TrialResult
    | Alert
    | Skipped
    | EarlierObservations
)
