"""The stand's sensors, read from memory as their samples arrive and before the journal has them."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Collection
from dataclasses import dataclass

import numpy as np

from ...core.errors import OperationError
from ...core.records import Samples
from ...core.translation import Text, _, quantity
from ...drivers.channels import ChannelSettings, is_at_rail, values_of
from ...drivers.clock import HostClock
from ...drivers.cold_junctions import ColdJunctions
from ..config.model import Config
from ..config.stand import StandSettings

_MEAN_S = 0.01
_LOOK_S = 0.005
_FROZEN_S, _FROZEN_SAMPLES = 0.1, 50


@dataclass
class Sense:
    """The latest of a channel. Times are of `time.monotonic`, and `still_s` is how long its code has stayed."""

    value: float = math.nan
    taken_s: float = -math.inf
    period_s: float = 0
    code: float = math.nan
    still_s: float = 0
    changed_s: float = -math.inf
    """When its code was last seen to change."""
    breach: Text | None = None
    doubt: Text | None = None


class Sensors:
    def __init__(self, config: Config, clock: HostClock) -> None:
        self._channels, self._clock = config.channels, clock
        self._stand = stand = config.stand or StandSettings()
        self._junctions = ColdJunctions(self._channels, {})
        limits = stand.max_load_n, stand.max_friction_n, stand.max_temperature_c
        self._limits = dict(zip((stand.load, stand.friction, stand.temperature), limits, strict=True))
        self.latest = {channel: Sense() for channel in stand.sensors.values()}
        self._awaited: dict[str, Sense] = {}

    @property
    def load_n(self) -> float:
        return self.latest[self._stand.load].value if self._stand.load else 0

    @property
    def breach(self) -> Text | None:
        return next((sense.breach for sense in self.latest.values() if sense.breach), None)

    @contextlib.asynccontextmanager
    async def watching(self, channels: Collection[str], patience_s: float) -> AsyncIterator[None]:
        """Other channels count as the stand's own sensors, from their first readings until the block ends."""
        own, self._awaited = self.latest, {name: Sense() for name in channels if name not in self.latest}
        try:
            await _until_read(self._awaited.values(), patience_s)
            if silent := next((name for name, sense in self._awaited.items() if sense.taken_s == -math.inf), None):
                raise OperationError(_stale(silent))
            self.latest = own | self._awaited
            yield
        finally:
            self.latest, self._awaited = own, {}

    @property
    def load_patience_s(self) -> float:
        """The time within which a working load sensor gives a reading that can be believed."""
        period_s = self.latest[self._stand.load].period_s if self._stand.load else 0
        return max(self._stand.stale_after_s, self._noise_s()) + 2 * period_s

    def load_since(self, since_s: float = -math.inf) -> float | None:
        """The load, if its sensor works and has been read after this moment.

        A sensor that has only just frozen is not doubted yet, so a noisy one must also have changed its code since.
        """
        sense = self.latest.get(self._stand.load or "")
        if not sense or sense.doubt or self._is_stale(sense):
            return None
        alive_s = min(sense.taken_s, sense.changed_s) if self._noise_s() else sense.taken_s
        return sense.value if alive_s > since_s else None

    async def next_load(self) -> float | None:
        """The load as it is sampled after this call, or None once its sensor has had its time for that."""
        asked_s = time.monotonic()
        while self._stand.load and time.monotonic() < asked_s + self.load_patience_s:
            if (load_n := self.load_since(asked_s)) is not None:
                return load_n
            await asyncio.sleep(_LOOK_S)
        return None

    def take(self, block: Samples) -> Text | None:
        """Gives a breached limit."""
        (stamped,) = self._junctions.stamp([block])
        sense = self.latest.get(block.channel) or self._awaited.get(block.channel)
        if not sense or not isinstance(stamped, Samples):
            return None
        name, settings, values = block.channel, self._channels[block.channel], values_of(stamped, self._channels)
        last = values[-max(round(_MEAN_S * block.rate_hz), 1) :]
        late_s = max((self._clock.now_ns() - block.last_ns) / 1e9, 0)  # a box may be sending what it had kept
        sense.value, sense.period_s = float(last.mean()), 1 / (block.rate_hz or math.inf)
        sense.taken_s = time.monotonic() - late_s - (len(last) - 1) * sense.period_s / 2
        if name == self._stand.load:
            _note_last_change(sense, block.codes, time.monotonic() - late_s)
        is_still = bool((block.codes == sense.code).all())
        sense.code, sense.still_s = (
            float(block.codes[-1]),
            sense.still_s + len(values) * sense.period_s if is_still else 0,
        )
        sense.doubt = sense.breach = None
        if is_at_rail(block.codes, block.bits).any() or settings.is_invalid(values).any():
            sense.doubt = _("The sensor {name} is clipped or open", name=name)
        elif 0 < self._frozen_after_s(name, settings, sense) <= sense.still_s:
            sense.doubt = _("The sensor {name} has frozen", name=name)
        peak = float(np.fmax.reduce(values if name == self._stand.temperature else np.abs(values)))
        if (limit := self._limits.get(name)) is not None and peak > limit:
            reached = quantity(peak, ".4g", settings.unit)
            sense.breach = _(
                "{name} has reached {reached}, over its limit of {limit:g}", name=name, reached=reached, limit=limit
            )
        return sense.breach

    def problem(self) -> Text | None:
        """Why nothing may move."""
        for name, sense in self.latest.items():
            if self._is_stale(sense):
                return _stale(name)
        return self.breach or next((sense.doubt for sense in self.latest.values() if sense.doubt), None)

    def _is_stale(self, sense: Sense) -> bool:
        return time.monotonic() - sense.taken_s > self._stand.stale_after_s + 2 * sense.period_s

    def _noise_s(self) -> float:
        """The time within which noise must change the load's code, or 0 if its channel may well be quiet."""
        name = self._stand.load
        if not name or self._channels[name].stuck_after_s is not None:
            return 0
        return self._frozen_after_s(name, self._channels[name], self.latest[name])

    def _frozen_after_s(self, name: str, settings: ChannelSettings, sense: Sense) -> float:
        """The load is in a loop, which would press on for as long as a frozen reading is believed."""
        usual_s = settings.stuck_limit_s()
        if name != self._stand.load or settings.stuck_after_s is not None:
            return usual_s
        return min(usual_s, max(_FROZEN_S, _FROZEN_SAMPLES * sense.period_s))


def _note_last_change(sense: Sense, codes: np.ndarray, last_taken_s: float) -> None:
    others = np.flatnonzero(codes != codes[-1])
    if len(others):
        sense.changed_s = last_taken_s - (len(codes) - 2 - int(others[-1])) * sense.period_s
    elif not math.isnan(sense.code) and codes[-1] != sense.code:
        sense.changed_s = last_taken_s - (len(codes) - 1) * sense.period_s


def _stale(name: str) -> Text:
    return _("The sensor {name} sends no fresh readings", name=name)


async def _until_read(senses: Collection[Sense], patience_s: float) -> None:
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        if all(sense.taken_s > -math.inf for sense in senses):
            return
        await asyncio.sleep(_LOOK_S)
