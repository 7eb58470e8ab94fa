"""The simulated lathe's MTConnect agent. Tool 1 faces each shaft, tool 5 turns its diameter, and 3 parts it off."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

from ..core.records import iso_time
from .lathe import CUT_BEGINS, CUT_ENDS, Lathe

TURNING_TOOL, TURNING_RPM = "5", 2400

_RAPID_MM_S = 250
_ITEMS = {
    "avail": ("Availability", 'type="AVAILABILITY" category="EVENT"'),
    "exec": ("Execution", 'type="EXECUTION" category="EVENT"'),
    "count": ("PartCount", 'type="PART_COUNT" category="EVENT" subType="ALL"'),
    "tool": ("ToolNumber", 'type="TOOL_NUMBER" category="EVENT"'),
    "asset": ("ToolAssetId", 'type="TOOL_ASSET_ID" category="EVENT"'),
    "rpm": ("RotaryVelocity", 'type="ROTARY_VELOCITY" category="SAMPLE" subType="ACTUAL" units="REVOLUTION/MINUTE"'),
    "feed": ("PathFeedrate", 'type="PATH_FEEDRATE" category="SAMPLE" subType="ACTUAL" units="MILLIMETER/SECOND"'),
}
_DEVICE = 'name="lathe" uuid="simulated-lathe"'


class _Observation(NamedTuple):
    sequence: int
    at_s: float
    item: str
    value: object


class SimulatedAgent:
    """`now_s` is the lathe's time, and `epoch_ns` is what the agent's clock showed when that was 0.

    With `restart_every_s` it restarts that often, and everything is then UNAVAILABLE for `away_s`.
    """

    def __init__(
        self,
        lathe: Lathe,
        epoch_ns: int,
        buffer_size: int = 131_072,
        restart_every_s: float | None = None,
        away_s: float = 0,
    ) -> None:
        self._lathe, self._epoch_ns, self._restart_every_s, self._away_s = lathe, epoch_ns, restart_every_s, away_s
        self._buffer: deque[_Observation] = deque(maxlen=buffer_size)
        self._latest: dict[str, _Observation] = {}
        self._truth: dict[str, object] = {"avail": "AVAILABLE", "exec": "READY", "count": 0, "rpm": 0, "feed": 0}
        self._program = self._steps()
        self._step = next(self._program)
        self._instance, self._next, self._now_s, self._started_s = epoch_ns // 10**9, 1, 0.0, 0.0
        self._back_s: float | None = None
        self.restart()

    def restart(self, away_s: float = 0) -> None:
        self._buffer.clear()
        self._latest.clear()
        self._instance, self._next, self._started_s = self._instance + 1, 1, self._now_s
        self.lose_machine(away_s)

    def lose_machine(self, away_s: float) -> None:
        self._publish(self._now_s, dict.fromkeys(_ITEMS, "UNAVAILABLE"))
        self._back_s = self._now_s + away_s

    def answer(self, target: str, now_s: float) -> tuple[int, bytes]:
        """The HTTP status and body for a path with its query."""
        self._run_until(now_s)
        if self._restart_every_s and now_s - self._started_s >= self._restart_every_s:
            self.restart(self._away_s)
        url, first = urlsplit(target), self._buffer[0].sequence
        request, query = url.path.removeprefix("/lathe"), {key: each[0] for key, each in parse_qs(url.query).items()}
        if request in ("", "/", "/probe"):
            items = "".join(f'<DataItem id="{item}" {keys}/>' for item, (_, keys) in _ITEMS.items())
            device = f'<Device id="lathe" {_DEVICE}><DataItems>{items}</DataItems></Device>'
            return 200, self._document("Devices", "", f"<Devices>{device}</Devices>")
        if request == "/current":
            return 200, self._streams(self._latest.values(), self._next)
        if request != "/sample" or not all(query.get(key, "1").isdecimal() for key in ("from", "count")):
            return 404, self._error("INVALID_REQUEST", "Ask for probe, current or sample")
        begin = int(query.get("from", first))
        if not first <= begin <= self._next:
            return 400, self._error("OUT_OF_RANGE", f"'from' must be between {first} and {self._next}")
        end = min(begin + int(query.get("count", 100)), self._next)
        return 200, self._streams([self._buffer[at - first] for at in range(begin, end)], end)

    def _steps(self) -> Iterator[tuple[float, dict[str, object]]]:
        cycle_s, index = self._lathe.process.cycle_s, 0
        while True:
            part = self._lathe.part(index)
            yield index * cycle_s, {"exec": "ACTIVE"}
            for tool, edge, rpm, feed_mm, begins, ends in (
                ("1", 1, 1200, 0.25, 0.04, 0.1),
                (TURNING_TOOL, part.tool, TURNING_RPM, part.feed_mm, CUT_BEGINS, CUT_ENDS),
                ("3", 1, 900, 0.06, 0.8, 0.88),
            ):
                approach = {"tool": tool, "asset": f"T{tool}-{edge}", "rpm": rpm, "feed": _RAPID_MM_S}
                yield (index + begins - 0.03) * cycle_s, approach
                yield (index + begins) * cycle_s, {"feed": round(feed_mm * rpm / 60, 6)}
                yield (index + ends) * cycle_s, {"feed": _RAPID_MM_S}
                yield (index + ends + 0.01) * cycle_s, {"feed": 0, "rpm": 0}
            index += 1
            yield (index - 0.1) * cycle_s, {"exec": "PROGRAM_COMPLETED", "count": index}

    def _run_until(self, now_s: float) -> None:
        while True:
            at_s, values = self._step
            if self._back_s is not None and self._back_s <= min(at_s, now_s):
                self._publish(self._back_s, self._truth)
                self._back_s = None
            if at_s > now_s:
                break
            self._truth |= values
            if self._back_s is None:
                self._publish(at_s, values)
            self._step = next(self._program)
        self._now_s = now_s

    def _publish(self, at_s: float, values: dict[str, object]) -> None:
        for item, value in values.items():
            if item not in self._latest or self._latest[item].value != value:
                self._latest[item] = _Observation(self._next, at_s, item, value)
                self._buffer.append(self._latest[item])
                self._next += 1

    def _streams(self, observations: Iterable[_Observation], end: int) -> bytes:
        groups = {"Samples": "", "Events": ""}
        for sequence, at_s, item, value in sorted(observations, key=lambda each: each.item):
            element, keys = _ITEMS[item]
            place = f'dataItemId="{item}" sequence="{sequence}" timestamp="{self._time(at_s)}"'
            groups["Samples" if "SAMPLE" in keys else "Events"] += f"<{element} {place}>{value}</{element}>"
        body = "".join(f"<{name}>{text}</{name}>" for name, text in groups.items() if text)
        body = f'<ComponentStream component="Device" componentId="lathe">{body}</ComponentStream>' * bool(body)
        header = f'firstSequence="{self._buffer[0].sequence}" lastSequence="{self._next - 1}" nextSequence="{end}"'
        return self._document("Streams", header, f"<Streams><DeviceStream {_DEVICE}>{body}</DeviceStream></Streams>")

    def _error(self, code: str, text: str) -> bytes:
        return self._document("Error", "", f'<Errors><Error errorCode="{code}">{text}</Error></Errors>')

    def _document(self, kind: str, header: str, body: str) -> bytes:
        header += f' creationTime="{self._time(self._now_s)[:19]}Z" sender="dopusk" version="2.0"'
        header += f' instanceId="{self._instance}" bufferSize="{self._buffer.maxlen}"'
        root = f"MTConnect{kind}"
        return f'<{root} xmlns="urn:mtconnect.org:{root}:2.0"><Header {header}/>{body}</{root}>'.encode()

    def _time(self, at_s: float) -> str:
        return iso_time(self._epoch_ns + round(at_s * 1e9))


@contextlib.contextmanager
def serving(agent: SimulatedAgent, address: tuple[str, int], speed: float = 1) -> Iterator[str]:
    """Answers on a thread, with the lathe at `speed` times real time, and gives the url."""
    began_s = time.monotonic()

    class Handler(BaseHTTPRequestHandler):
        timeout = 1  # requests are served one at a time, and a browser keeps a spare connection silent

        def do_GET(self) -> None:
            status, body = agent.answer(self.path, (time.monotonic() - began_s) * speed)
            with contextlib.suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Content-Type", "text/xml")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    with HTTPServer(address, Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.02,), name="agent")
        thread.start()
        try:
            yield f"http://{address[0]}:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()
