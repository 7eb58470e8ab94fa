"""An АПИ-2's stylus: starting a traverse, and fetching finished traces from the box's memory cells."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.records import Gap, Position, Trace, stylus_of
from ...core.settings import Name, Number, Settings, Whole, wrong
from ...protocols.box import messages as box
from ...protocols.record_codec import MAX_BLOCK_SAMPLES
from ..base import Context
from ..transport.link import LinkError

Ask = Callable[[box.Request, Any], Awaitable[Any]]


class StylusSettings(Settings):
    input: Annotated[Whole, Field(ge=0, le=254)]
    scale: Number
    length_mm: Annotated[Number, Field(ge=0.01, le=1000)] = 4.8
    speed_mm_s: Annotated[Number, Field(ge=0.001, le=1000)] = 0.5
    step_um: Annotated[Number, Field(ge=0.01, le=1000)] = 0.5
    after: Name | None = None

    @model_validator(mode="after")
    def _fits_a_record(self) -> Self:
        if not 2 <= 1000 * self.length_mm / self.step_um < MAX_BLOCK_SAMPLES:
            raise wrong(f"a trace must have from 2 to {MAX_BLOCK_SAMPLES - 1} steps", "step_um")
        return self

    def traverse(self, order: int) -> box.Traverse:
        sizes = (round(1000 * each) for each in (self.length_mm, self.speed_mm_s, self.step_um))
        return box.Traverse(order, self.input, *sizes)

    def heights_um(self, trace: Trace) -> np.ndarray:
        return trace.codes * float(self.scale)


class Stylus:
    """The box erases nothing when asked, so a trace that a crash kept from the journal is simply fetched again."""

    def __init__(self, device: str, settings: StylusSettings, context: Context, ask: Ask, wake: asyncio.Event) -> None:
        self._device, self._settings, self._context, self._ask, self._wake = device, settings, context, ask, wake
        self._position = context.positions.get(stylus_of(device))
        self._order: int | None = None
        self.moving = False

    async def set_up(self) -> None:
        """Tells the box what traverse its own start button makes. One that was wanted while it was away is not made."""
        self._order = None
        await self._ask(self._settings.traverse(0), box.Done)

    def order_traverse(self) -> None:
        self._order = 1 + secrets.randbelow(2**32 - 1)
        self._wake.set()

    async def serve(self) -> None:
        """Starts a traverse if one is wanted, and fetches every trace that the journal does not have."""
        listed: box.Traces = await self._ask(box.ListTraces(), box.Traces)
        now_ns, self.moving = self._context.clock.now_ns(), bool(listed.moving)
        if self._order and not self.moving:
            order, self._order, self.moving = self._order, None, True
            await self._ask(self._settings.traverse(order), box.Done)
        for cell in listed.cells:
            known = self._position if self._position and self._position.stream == listed.memory else None
            if known and cell.number < known.next:
                continue
            time_ns = (
                now_ns - 1_000_000 * cell.age_ms if cell.age_ms != box.UNKNOWN_AGE else self._context.clock.now_ns()
            )
            if (codes := await self._fetch(cell)) is None:
                return
            if known and (lost := cell.number - known.next):
                reason = "overwritten in the box's memory"
                self._context.emit(
                    Gap(known.time_ns, time_ns, stylus_of(self._device), known.stream, known.next, lost, reason)
                )
            self._context.emit(
                Trace(time_ns, self._device, listed.memory, cell.number, cell.step_nm / 1000, cell.bits, codes)
            )
            self._position = Position(listed.memory, cell.number + 1, time_ns)

    async def _fetch(self, cell: box.Cell) -> np.ndarray | None:
        """None if the cell was overwritten meanwhile."""
        if not 0 < cell.count <= MAX_BLOCK_SAMPLES or not cell.step_nm:
            raise LinkError(f"trace {cell.number} of {self._device} has {cell.count} points of {cell.step_nm} nm")
        pieces, count = [], 0
        while count < cell.count:
            reply: box.TraceCodes = await self._ask(box.ReadTrace(cell.number, count), box.TraceCodes)
            if not len(reply.codes):
                return None
            pieces.append(reply.codes)
            count += len(reply.codes)
        return np.concatenate(pieces)[: cell.count]
