"""The records that the journal holds: inputs, which say what happened, and results, which the monitor makes of them.

Records are stored on users' disks, under the names in `protocols/record_names.py` (docs/formats.md). A `time_ns` is in
nanoseconds since 1970 in UTC.
"""

from .acquired import (
    Acquired,
    Change,
    FileIndex,
    FileMark,
    Gap,
    Observed,
    Part,
    Position,
    Samples,
    Taken,
    Trace,
    Unreadable,
    agent_of,
    stylus_of,
)
from .events import (
    ClockStep,
    Command,
    Condition,
    DeviceStatus,
    EarlierOutages,
    EarlierParts,
    Event,
    OutageKind,
    Report,
    StandEvent,
    Started,
    Stopped,
)
from .facts import EarlierObservations, Observation, Recalled, Stamp
from .pacing import ModelProgress
from .results import (
    ALARM_KINDS,
    ALERT_KINDS,
    TRIAL_FIGURES,
    Alert,
    Assessment,
    CellAssessment,
    CellFigures,
    Coefficient,
    Downtime,
    Measurement,
    ModelVersion,
    Result,
    Skipped,
    Summary,
    TrialResult,
)
from .times import EPOCH, Timebase, iso_time

Input = Acquired | Event | ModelProgress | Recalled
"""Any record that the monitor is given."""
Record = Input | Result

__all__ = [
    "ALARM_KINDS",
    "ALERT_KINDS",
    "EPOCH",
    "TRIAL_FIGURES",
    "Acquired",
    "Alert",
    "Assessment",
    "CellAssessment",
    "CellFigures",
    "Change",
    "ClockStep",
    "Coefficient",
    "Command",
    "Condition",
    "DeviceStatus",
    "Downtime",
    "EarlierObservations",
    "EarlierOutages",
    "EarlierParts",
    "Event",
    "FileIndex",
    "FileMark",
    "Gap",
    "Input",
    "Measurement",
    "ModelProgress",
    "ModelVersion",
    "Observation",
    "Observed",
    "OutageKind",
    "Part",
    "Position",
    "Recalled",
    "Record",
    "Report",
    "Result",
    "Samples",
    "Skipped",
    "Stamp",
    "StandEvent",
    "Started",
    "Stopped",
    "Summary",
    "Taken",
    "Timebase",
    "Trace",
    "TrialResult",
    "Unreadable",
    "agent_of",
    "iso_time",
    "stylus_of",
]
