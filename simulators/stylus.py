"""The stylus drive of a simulated АПИ-2, and the memory cells that keep its traces."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..protocols.box import messages as box
from .signals import BITS, digitise

Surface = Callable[[np.ndarray, float], np.ndarray]
"""Gives the heights in µm at some positions in mm, of the part that lies under the stylus at some simulated time."""

_NO_ORDER = 0
"""The order of a `Traverse` that only sets the traverse, and starts none."""
_DEFAULT_TRAVERSE = box.Traverse(_NO_ORDER, input=0, length_um=4800, speed_um_s=500, step_nm=500)
"""What the start button makes until a host has set another."""
_MOST_POINTS = 1 << 20
"""The protocol's limit for one trace."""


@dataclass(frozen=True, eq=False)
class _Trace:
    """A trace that is stored, or is still being made."""

    number: int
    began_s: float
    ends_s: float
    step_nm: int
    codes: np.ndarray


class SimulatedStylus:
    """A stylus that traces a surface, and keeps the latest traces in a fixed number of `cells`.

    The cells outlast a power cut, but the clock that tells their age does not.
    """

    def __init__(self, surface: Surface, scale: float = 0.002, cells: int = 32, memory: int = 1) -> None:
        self.surface = surface
        self.scale = scale
        """The size of one code in µm."""
        self.measured = 0
        """How many traces have been finished. That is also the number of the next."""
        self._memory = memory
        self._cells: deque[_Trace] = deque(maxlen=cells)
        self._traverse = _DEFAULT_TRAVERSE
        self._last_order = _NO_ORDER
        self._first_since_power_on = 0
        """The number of the first trace whose age is known."""
        self._is_start_pressed = False
        self._in_progress: _Trace | None = None

    def restart(self) -> None:
        """Cuts the power for an instant. An unfinished trace is lost."""
        self._first_since_power_on = self.measured
        self._last_order = _NO_ORDER
        self._in_progress = None

    def press_start(self) -> None:
        """Presses the button on the box, which works with no computer attached."""
        self._is_start_pressed = True

    def tick(self, now_s: float) -> None:
        """Lets time pass: stores a trace that has ended, and begins one if the button has been pressed."""
        if self._in_progress and now_s >= self._in_progress.ends_s:
            self._cells.append(self._in_progress)
            self.measured += 1
            self._in_progress = None
        if self._is_start_pressed and not self._in_progress:
            self._is_start_pressed = False
            self._begin_trace(now_s)

    def answer(self, request: box.Traverse | box.ListTraces | box.ReadTrace, now_s: float) -> box.Reply:
        """Carries out one of the requests that concern the stylus."""
        self.tick(now_s)
        match request:
            case box.Traverse():
                return self._set_traverse(request, now_s)
            case box.ListTraces():
                cells = tuple(self._describe(trace, now_s) for trace in self._cells)
                return box.Traces(self._memory, moving=self._in_progress is not None, cells=cells)
            case box.ReadTrace(number, first):
                codes = self._stored_codes(number)
                return box.TraceCodes(number, BITS, first, codes[first : first + box.codes_per_frame(BITS)])

    def _set_traverse(self, request: box.Traverse, now_s: float) -> box.Reply:
        """Keeps a traverse for the button, and also begins it if its order is new."""
        if not _can_be_made(request):
            return box.Refused(box.Reason.UNSUPPORTED_TRAVERSE, request.input)
        is_new_order = request.order not in (_NO_ORDER, self._last_order)
        if is_new_order and self._in_progress:
            return box.Refused(box.Reason.WRONG_STATE, request.input)
        self._traverse = request
        if is_new_order:
            self._last_order = request.order
            self._begin_trace(now_s)
        return box.Done()

    def _begin_trace(self, now_s: float) -> None:
        """Works out the whole trace at once. It is stored only when the drive would have reached its end."""
        traverse = self._traverse
        positions_mm = np.arange(_step_count(traverse) + 1) * traverse.step_nm / 1e6
        heights_um = self.surface(positions_mm, now_s)
        codes = digitise((heights_um - heights_um[0]) / self.scale)  # the bridge is balanced at the first point
        ends_s = now_s + traverse.length_um / traverse.speed_um_s
        self._in_progress = _Trace(self.measured, now_s, ends_s, traverse.step_nm, codes)

    def _stored_codes(self, number: int) -> np.ndarray:
        """The codes of a trace, or none if it is no longer there."""
        for trace in self._cells:
            if trace.number == number:
                return trace.codes
        return np.empty(0)

    def _describe(self, trace: _Trace, now_s: float) -> box.Cell:
        is_age_known = trace.number >= self._first_since_power_on
        age_ms = round(1000 * (now_s - trace.began_s)) if is_age_known else box.UNKNOWN_AGE
        return box.Cell(trace.number, len(trace.codes), trace.step_nm, BITS, age_ms)


def _can_be_made(traverse: box.Traverse) -> bool:
    if not traverse.speed_um_s or not traverse.step_nm:
        return False
    return 0 < _step_count(traverse) < _MOST_POINTS


def _step_count(traverse: box.Traverse) -> int:
    """How many steps a traverse has, which is one less than its points."""
    return 1000 * traverse.length_um // traverse.step_nm
