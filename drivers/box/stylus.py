"""An АПИ-2's stylus: starting a traverse, and fetching finished traces from the box's memory cells."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.records import Gap, Part, Position, Record, Trace, stylus_of
from ...core.settings import Name, Number, Settings, Whole, wrong
from ...protocols.box import messages as box
from ...protocols.record_codec import MAX_BLOCK_SAMPLES
from ..base import Context
from ..clock import MILLISECOND
from ..rows import random_id
from ..transport.ports import LinkError

Ask = Callable[[box.Request, Any], Awaitable[Any]]
"""Sends a request to the box, and returns its reply, which must be of the given type."""

_SET_UP_ONLY = 0
"""A traverse with this in place of its number is not made. It only sets what the box's own start button does."""


class StylusSettings(Settings):
    """The config keys of a stylus."""

    input: Annotated[Whole, Field(ge=0, le=254)]
    scale: Number
    """The height of one code, in µm."""
    length_mm: Annotated[Number, Field(ge=0.01, le=1000)] = 4.8
    speed_mm_s: Annotated[Number, Field(ge=0.001, le=1000)] = 0.5
    step_um: Annotated[Number, Field(ge=0.01, le=1000)] = 0.5
    """The distance between two points of a trace."""
    after: Name | None = None
    """The device each of whose parts starts a traverse."""

    @model_validator(mode="after")
    def _check_fits_a_record(self) -> Self:
        steps = 1000 * self.length_mm / self.step_um
        if not 2 <= steps < MAX_BLOCK_SAMPLES:
            raise wrong(f"a trace must have from 2 to {MAX_BLOCK_SAMPLES - 1} steps", "step_um")
        return self

    def traverse(self, order: int) -> box.Traverse:
        """The request for a traverse. By its number, `order`, the box knows a repeated request from a new one."""
        length_um = round(1000 * self.length_mm)
        speed_um_s = round(1000 * self.speed_mm_s)
        step_nm = round(1000 * self.step_um)
        return box.Traverse(order, self.input, length_um, speed_um_s, step_nm)

    def heights_um(self, trace: Trace) -> np.ndarray:
        return trace.codes * float(self.scale)


class Stylus:
    """Starts the traverses of a box's stylus, and records their traces.

    Reading erases nothing in the box, so a trace that a crash kept from the journal is simply fetched again.
    """

    def __init__(self, device: str, settings: StylusSettings, context: Context, ask: Ask, wake: asyncio.Event) -> None:
        self.is_moving = False
        self._device = device
        self._settings = settings
        self._context = context
        self._ask = ask
        self._wake = wake
        self._position = context.positions.get(stylus_of(device))
        """The box's memory, as the stream, and the number of the first trace in it that is not yet recorded."""
        self._wanted_traverse: int | None = None

    async def set_up(self) -> None:
        """Tells the box what traverse its own start button makes. One that was wanted while it was away is not made."""
        self._wanted_traverse = None
        await self._ask(self._settings.traverse(_SET_UP_ONLY), box.Done)

    def notice(self, records: Sequence[Record]) -> None:
        """Asks for a traverse if the device that `after` names has given a part."""
        if any(isinstance(record, Part) and record.device == self._settings.after for record in records):
            self._wanted_traverse = random_id()
            self._wake.set()

    async def serve(self) -> None:
        """Starts a traverse if one is wanted, and fetches every trace that the journal does not have."""
        listed: box.Traces = await self._ask(box.ListTraces(), box.Traces)
        listed_ns = self._context.clock.now_ns()
        self.is_moving = bool(listed.moving)
        if self._wanted_traverse and not self.is_moving:
            request = self._settings.traverse(self._wanted_traverse)
            self._wanted_traverse = None
            self.is_moving = True
            await self._ask(request, box.Done)
        for cell in listed.cells:
            position = self._position_in(listed.memory)
            if position and cell.number < position.next:
                continue
            time_ns = self._time_of(cell, listed_ns)
            codes = await self._fetch(cell)
            if codes is None:
                return
            self._record(listed.memory, cell, codes, time_ns)

    def _position_in(self, memory: int) -> Position | None:
        """How far the traces in this memory have been recorded, or None if none of them has."""
        if self._position and self._position.stream == memory:
            return self._position
        return None

    def _time_of(self, cell: box.Cell, listed_ns: int) -> int:
        """When a trace was made, or else now, if the box does not know."""
        if cell.age_ms == box.UNKNOWN_AGE:
            return self._context.clock.now_ns()
        return listed_ns - MILLISECOND * cell.age_ms

    async def _fetch(self, cell: box.Cell) -> np.ndarray | None:
        """Reads the codes of a trace, piece by piece. Returns None if its cell was overwritten meanwhile."""
        if not 0 < cell.count <= MAX_BLOCK_SAMPLES or not cell.step_nm:
            raise LinkError(f"trace {cell.number} of {self._device} has {cell.count} points of {cell.step_nm} nm")
        pieces = []
        count = 0
        while count < cell.count:
            reply: box.TraceCodes = await self._ask(box.ReadTrace(cell.number, count), box.TraceCodes)
            if not len(reply.codes):
                return None
            pieces.append(reply.codes)
            count += len(reply.codes)
        return np.concatenate(pieces)[: cell.count]

    def _record(self, memory: int, cell: box.Cell, codes: np.ndarray, time_ns: int) -> None:
        """Emits a trace, after a gap for any traces before it that were never fetched."""
        last = self._position_in(memory)
        if last and cell.number > last.next:
            lost = cell.number - last.next
            reason = "overwritten in the box's memory"
            self._context.emit(Gap(last.time_ns, time_ns, stylus_of(self._device), memory, last.next, lost, reason))
        step_um = cell.step_nm / 1000
        self._context.emit(Trace(time_ns, self._device, memory, cell.number, step_um, cell.bits, codes))
        self._position = Position(memory, cell.number + 1, time_ns)
