"""The stylus drive and the memory cells of an АПИ-2."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..protocols.box import messages as box
from .signals import BITS, digitise

Surface = Callable[[np.ndarray, float], np.ndarray]
"""Heights in µm at these positions in mm, of the part that lies under the stylus at this simulated time."""

_USUAL = box.Traverse(0, 0, length_um=4800, speed_um_s=500, step_nm=500)
_MOST_POINTS = 1 << 20


class _Stored(NamedTuple):
    number: int
    began_s: float
    ends_s: float
    step_nm: int
    codes: np.ndarray


class SimulatedStylus:
    """`scale` is µm a code. The cells outlast a power cut, but the clock that tells their age does not."""

    def __init__(self, surface: Surface, scale: float = 0.002, cells: int = 32, memory: int = 1) -> None:
        self.surface, self.scale, self._memory = surface, scale, memory
        self._cells: deque[_Stored] = deque(maxlen=cells)
        self._setup, self._order, self.measured, self._dated_from = _USUAL, 0, 0, 0
        self._pressed = False
        self._moving: _Stored | None = None

    def restart(self) -> None:
        self._dated_from, self._order, self._moving = self.measured, 0, None

    def press_start(self) -> None:
        """The button on the box, which works with no computer attached."""
        self._pressed = True

    def tick(self, now_s: float) -> None:
        if self._moving and now_s >= self._moving.ends_s:
            self._cells.append(self._moving)
            self.measured, self._moving = self.measured + 1, None
        if self._pressed and not self._moving:
            self._pressed = False
            self._begin(now_s)

    def answer(self, request: box.Traverse | box.ListTraces | box.ReadTrace, now_s: float) -> box.Reply:
        self.tick(now_s)
        match request:
            case box.ListTraces():
                return box.Traces(
                    self._memory, bool(self._moving), tuple(self._describe(each, now_s) for each in self._cells)
                )
            case box.ReadTrace(number, first):
                codes = next((each.codes for each in self._cells if each.number == number), np.empty(0))
                return box.TraceCodes(number, BITS, first, codes[first : first + box.codes_per_frame(BITS)])
        if not (
            request.speed_um_s and request.step_nm and 0 < 1000 * request.length_um // request.step_nm < _MOST_POINTS
        ):
            return box.Refused(box.Reason.UNSUPPORTED_TRAVERSE, request.input)
        if request.order not in (0, self._order):
            if self._moving:
                return box.Refused(box.Reason.WRONG_STATE, request.input)
            self._setup, self._order = request, request.order
            self._begin(now_s)
        self._setup = request
        return box.Done()

    def _begin(self, now_s: float) -> None:
        setup = self._setup
        heights_um = self.surface(np.arange(1000 * setup.length_um // setup.step_nm + 1) * setup.step_nm / 1e6, now_s)
        balanced = digitise((heights_um - heights_um[0]) / self.scale)
        self._moving = _Stored(
            self.measured, now_s, now_s + setup.length_um / setup.speed_um_s, setup.step_nm, balanced
        )

    def _describe(self, stored: _Stored, now_s: float) -> box.Cell:
        age_ms = round(1000 * (now_s - stored.began_s)) if stored.number >= self._dated_from else box.UNKNOWN_AGE
        return box.Cell(stored.number, len(stored.codes), stored.step_nm, BITS, age_ms)
