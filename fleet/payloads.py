"""What the fleet keeps of a cell's messages. Anyone may publish on a shared broker, so every text and list is cut."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, Field

from ..core.settings import Number
from ..daemon.status.summary import MOST_ALERTS, printable


def _first(items: Any) -> Any:
    return items[:MOST_ALERTS] if isinstance(items, list) else items


_Label = Annotated[str, AfterValidator(lambda text: printable(text, 100))]
_Message = Annotated[str, AfterValidator(printable)]
Condition = Literal["alarm", "warning", "unknown", "fine"]


class _Messages(BaseModel):
    en: _Message = ""
    ru: _Message = ""


class Payload(BaseModel):
    time: AwareDatetime | None = None
    replay: bool = Field(default=False, exclude=True)


class CellAlert(Payload):
    kind: _Label
    state: Literal["raised", "acknowledged", "cleared"] = "raised"
    id: _Label | None = None
    parameter: _Label | None = None
    subject: _Label | None = None
    message: _Message = ""
    messages: _Messages | None = None

    @property
    def key(self) -> tuple[str | None, str | None, str]:
        return self.parameter, self.subject, self.kind


class Reliability(Payload):
    limiting: _Label | None = None
    probability: Annotated[Number, Field(ge=0, le=1.001)] | None = None
    usage_left: Number | None = None
    usage_left_p05: Number | None = None
    usage_left_p95: Number | None = None
    seconds_left: Number | None = None


class ParameterState(Reliability):
    alerts: Annotated[list[_Label], BeforeValidator(_first)] = []


class CellSummary(Reliability):
    condition: Condition
    usage_unit: _Label | None = None
    measured: AwareDatetime | None = None
    alerts: Annotated[list[CellAlert], BeforeValidator(_first)] = []
    alerts_left_out: Annotated[int, Field(ge=0, le=10**9)] = 0
