"""What can be said to a running daemon, as JSON (docs/interfaces.md)."""

import json
import re
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, ValidationError, model_validator

from ...core.errors import InputError, suggest
from ...core.records import OutageKind
from ...core.settings import Number, Positive, Settings, Whole, explain, wrong
from ..stand.requests import StandRequest

MOST_IMPORTED_ROWS = 10_000

_DEEPEST = 20
_HALF_LETTER = re.compile("[\ud800-\udfff]")
_Text = Annotated[str, Field(max_length=1000)]
_Cause = Annotated[str, Field(min_length=1, max_length=200)]
_Hours = Annotated[Number, Field(ge=0, lt=1e9)]


class _Signed(Settings):
    comment: _Text = ""
    by: _Text = ""


class OperatorRequest(_Signed):
    action: Literal["acknowledge", "tool_change", "adjust"]
    id: _Text | None = None
    parameter: _Text | None = None
    tool: _Text | Whole | None = None
    amount: Annotated[Number, Field(gt=-1e30, lt=1e30)] | None = None


class ReportRequest(_Signed):
    action: Literal["failure", "maintenance", "repaired"]
    cause: _Cause | None = None
    kind: Literal["functional", "parametric"] = "functional"
    minutes: Annotated[Positive, Field(lt=1e9)] | None = None

    @model_validator(mode="after")
    def _has_cause(self) -> Self:
        if self.action == "failure" and not (self.cause or "").strip():
            raise wrong("is missing", "cause")
        return self


class OutagesRequest(_Signed):
    action: Literal["import_outages"]
    worked_h: _Hours
    outages: tuple[tuple[_Hours, _Hours | None, _Cause, OutageKind], ...]

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        if (times := [*(outage[0] for outage in self.outages), self.worked_h]) != sorted(times):
            raise wrong("should be in order, and within worked_h", "outages")
        return self


class HistoryRequest(_Signed):
    action: Literal["import_parts"]
    columns: tuple[_Text, ...]
    run: _Text | None = None
    usage: _Text | None = None
    rows: Annotated[tuple[tuple[_Text, ...], ...], Field(min_length=1, max_length=MOST_IMPORTED_ROWS)]

    @model_validator(mode="after")
    def _are_even(self) -> Self:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise wrong("should each have a cell for every column", "rows")
        return self


class BacklogRequest(_Signed):
    action: Literal["backlog"]


Request = BacklogRequest | HistoryRequest | OperatorRequest | ReportRequest | OutagesRequest | StandRequest

_BY_ACTION = {action: kind for kind in get_args(Request) for action in get_args(kind.model_fields["action"].annotation)}


def parse_request(payload: bytes) -> Request:
    try:
        table = json.loads(payload)
        action = str(table["action"])
    except (ValueError, RecursionError, TypeError, KeyError):
        raise InputError('a request is JSON with an action, as {"action": "tool_change"}') from None
    _check_recordable(table)
    if action not in _BY_ACTION:
        raise InputError(f'there is no action "{action[:100]}"; {suggest(action[:100], _BY_ACTION)}')
    try:
        return _BY_ACTION[action].model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error.errors()[0], "", "the request")) from None


def _check_recordable(value: object, depth: int = 0) -> None:
    """Python's JSON allows more than a record or a reply can hold."""
    if depth > _DEEPEST:
        raise InputError(f"a request is nested at most {_DEEPEST} deep")
    if isinstance(value, str) and _HALF_LETTER.search(value):
        raise InputError("the request holds half of a UTF-16 surrogate pair; send it as UTF-8")
    for each in [*value, *value.values()] if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_recordable(each, depth + 1)
