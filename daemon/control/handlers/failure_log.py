"""The requests that make an entry in the failure log (docs/failures.md)."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ....core.errors import InputError
from ....core.records import Report
from ....core.settings import Positive, wrong
from .base import RequestContext, SignedRequest

Cause = Annotated[str, Field(min_length=1, max_length=200)]
"""The cause of an outage, by which the log groups them."""


class ReportRequest(SignedRequest):
    """Reports a failure or maintenance, or the end of the outage that one has caused."""

    action: Literal["failure", "maintenance", "repaired"]
    cause: Cause | None = None
    kind: Literal["functional", "parametric"] = "functional"
    minutes: Annotated[Positive, Field(lt=1e9)] | None = None
    """How long an outage that is already over has lasted. Without it, the cell is down until it is `repaired`."""

    @model_validator(mode="after")
    def _failure_has_cause(self) -> Self:
        if self.action == "failure" and not (self.cause or "").strip():
            raise wrong("is missing", "cause")
        return self

    async def handle(self, context: RequestContext) -> dict[str, Any]:
        if self.action == "repaired":
            figures = context.status.figures
            if not (figures and figures.down):
                raise InputError("the cell is not logged as down; report the failure with its minutes instead")
            cause = ""
        else:
            cause = (self.cause or self.action).strip()
        downtime_h = None if self.minutes is None else self.minutes / 60
        await context.record(Report(context.now_ns(), self.action, cause, self.kind, downtime_h, self.comment, self.by))
        return {"action": self.action}
