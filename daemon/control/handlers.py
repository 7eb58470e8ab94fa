"""What an operator tells the daemon: checked, recorded, and only then answered."""

from typing import Any

from ...core.errors import InputError, OperationError, suggest
from ...core.records import Command, EarlierOutages, EarlierParts, Report
from ...drivers.clock import HostClock
from ...protocols.gauges.deduplication import digest_of
from ..ingest.acknowledgements import CommitAcknowledgements
from ..monitor.production.machine import plain
from ..stand.requests import StandRequest
from ..stand.stand import Stand
from ..status.cell import Status
from .requests import (
    BacklogRequest,
    HistoryRequest,
    OperatorRequest,
    OutagesRequest,
    ReportRequest,
    Request,
    parse_request,
)

MAX_REMOTE_BYTES = 60_000


class Commands:
    def __init__(self, live: Status, clock: HostClock, receipts: CommitAcknowledgements, stand: Stand | None) -> None:
        self._live, self._clock, self._receipts, self._stand = live, clock, receipts, stand

    async def answer(self, payload: bytes, remote: bool) -> dict[str, Any]:
        """`ok`, and otherwise a `problem` with the exit `status` that it deserves."""
        try:
            if remote and len(payload) > MAX_REMOTE_BYTES:
                raise InputError(f"a request over the network has at most {MAX_REMOTE_BYTES} bytes")
            return {"ok": True, **await self._obey(parse_request(payload), remote)}
        except (InputError, OperationError) as error:
            return {"ok": False, "status": 2 if isinstance(error, InputError) else 1, "problem": str(error)}

    async def _obey(self, request: Request, remote: bool) -> dict[str, Any]:
        match request:
            case StandRequest():
                if not self._stand:
                    raise InputError("this daemon has no stand; restart it if its config has changed")
                return await self._stand.obey(request, remote)
            case BacklogRequest():
                await self._live.next_turn()  # so that what has just been recorded is counted
                return {"action": request.action, **self._live.models()}
            case ReportRequest():
                await self._receipts.record(self._report(request))
            case OutagesRequest(worked_h=worked_h, outages=outages):
                digest = digest_of(repr(outages))
                await self._receipts.record(EarlierOutages(self._clock.now_ns(), digest, worked_h, outages))
            case HistoryRequest(columns=columns, rows=rows, run=run, usage=usage):
                digest = digest_of(repr(rows))
                await self._receipts.record(EarlierParts(self._clock.now_ns(), digest, columns, rows, run, usage))
            case OperatorRequest():
                await self._receipts.record(*(commands := self._commands(request)))
                return {"action": request.action, "about": [command.about for command in commands]}
        return {"action": request.action}

    def _report(self, request: ReportRequest) -> Report:
        if request.action == "repaired" and not (self._live.figures and self._live.figures.down):
            raise InputError("the cell is not logged as down; report the failure with its minutes instead")
        cause = "" if request.action == "repaired" else (request.cause or request.action).strip()
        downtime_h = request.minutes and request.minutes / 60
        return Report(
            self._clock.now_ns(), request.action, cause, request.kind, downtime_h, request.comment, request.by
        )

    def _commands(self, request: OperatorRequest) -> list[Command]:
        parameters = self._live.config.parameters
        if request.parameter and request.parameter not in parameters:
            raise InputError(f'there is no parameter "{request.parameter}"; {suggest(request.parameter, parameters)}')
        if request.tool is not None:
            if request.action != "tool_change" or request.parameter:
                raise InputError("a tool needs the action tool_change, and no parameter")
            tools, tool = {name: plain(each.tool) for name, each in parameters.items() if each.tool}, str(request.tool)
            parameters = [name for name in tools if tools[name] == plain(tool)]
            if not parameters:
                raise InputError(f'no parameter has tool = "{tool}"; {suggest(tool, tools.values())}')
        if request.amount is not None and not (request.action == "adjust" and request.parameter):
            raise InputError("an amount needs the action adjust, and a parameter")
        if request.action == "acknowledge":
            alerts = [alert for alert in self._live.alerts.values() if alert.id.startswith(request.id or "")]
            targets = [
                (each.parameter or each.subject or "", each.kind)
                for each in alerts
                if request.parameter in (None, each.parameter)
            ]
            if not targets or not (request.id or request.parameter) or (request.id and len(targets) > 1):
                listed = "; ".join(
                    f"{each.id} {each.kind} {each.parameter or each.subject}" for each in self._live.alerts.values()
                )
                raise InputError(
                    f"name one open alert by its id, or a parameter that has some. Open: {listed or 'none'}"
                )
        else:
            targets = [(name, None) for name in ([request.parameter] if request.parameter else parameters)]
        if not targets:
            raise InputError("the cell has no parameters")
        return [
            Command(self._clock.now_ns(), request.action, about, kind, request.amount, request.comment, request.by)
            for about, kind in targets
        ]
