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
from ...drivers.channels import is_at_rail, values_of
from ...drivers.clock import SECOND, HostClock
from ...drivers.cold_junctions import ColdJunctions
from ..config.model import Config
from ..config.stand import StandSettings

_MEAN_S = 0.01
"""A reading is the mean of the samples of this time. A longer one has less noise, and makes the load's loop later."""

_LOOK_S = 0.005
"""The pause between two looks while a reading is awaited."""

_FROZEN_S = 0.1
"""A noisy load is frozen once its code has stayed the same for this long, and for `_FROZEN_SAMPLES`."""

_FROZEN_SAMPLES = 50
"""A slow channel gets this many samples, so that a few equal codes in a row are no fault."""

_SPARE_PERIODS = 2
"""A reading may be this many of its sampling periods older than `stale_after_s`, so that a slow sensor passes."""


@dataclass
class Reading:
    """The latest that is known of one channel. Times are of `time.monotonic`."""

    value: float = math.nan

    taken_s: float = -math.inf
    """When `value` was sampled."""

    period_s: float = 0
    """The time between two samples, or 0 if the channel has no rate."""

    code: float = math.nan
    """The code of the last sample."""

    unchanged_for_s: float = 0
    """How long the code has stayed the same."""

    changed_s: float = -math.inf
    """When the code was last seen to change. It is kept only for the load."""

    breach: Text | None = None
    """Says so if the last block went over the channel's limit."""

    doubt: Text | None = None
    """Says so if the sensor is clipped, open or frozen, so that `value` cannot be believed."""

    @property
    def has_been_read(self) -> bool:
        return self.taken_s > -math.inf


class Sensors:
    """Keeps the latest reading of each of the stand's sensors, and judges it against its limit."""

    def __init__(self, config: Config, clock: HostClock) -> None:
        stand = config.stand or StandSettings()
        self.latest = {channel: Reading() for channel in stand.sensors.values()}
        """The reading of each channel that is watched."""
        self._stand = stand
        self._channels = config.channels
        self._clock = clock
        self._junctions = ColdJunctions(self._channels, {})
        self._limits = {
            stand.load: stand.max_load_n,
            stand.friction: stand.max_friction_n,
            stand.temperature: stand.max_temperature_c,
        }
        self._awaited: dict[str, Reading] = {}
        """The further channels that `watching` has been asked for."""

    @property
    def load_n(self) -> float:
        """The latest load, whether or not it can be believed. It is 0 on a stand with no load sensor."""
        return self.latest[self._stand.load].value if self._stand.load else 0

    @property
    def load_patience_s(self) -> float:
        """The time within which a working load sensor gives a reading that can be believed."""
        period_s = self.latest[self._stand.load].period_s if self._stand.load else 0
        return max(self._stand.stale_after_s, self._load_noise_s()) + _SPARE_PERIODS * period_s

    @property
    def breach(self) -> Text | None:
        """Says which sensor is over its limit, if any is."""
        for reading in self.latest.values():
            if reading.breach:
                return reading.breach
        return None

    def problem(self) -> Text | None:
        """Why nothing may move: a sensor that is stale, else one over its limit, else one that cannot be believed."""
        for name, reading in self.latest.items():
            if self._is_stale(reading):
                return _describe_stale(name)
        if breach := self.breach:
            return breach
        for reading in self.latest.values():
            if reading.doubt:
                return reading.doubt
        return None

    def load_since(self, since_s: float = -math.inf) -> float | None:
        """The load, if its sensor works and has been read after this moment.

        A sensor that has only just frozen is not doubted yet, so a noisy one must also have changed its code since.
        """
        if not self._stand.load:
            return None
        reading = self.latest[self._stand.load]
        if reading.doubt or self._is_stale(reading):
            return None
        alive_s = min(reading.taken_s, reading.changed_s) if self._load_noise_s() else reading.taken_s
        return reading.value if alive_s > since_s else None

    async def next_load(self) -> float | None:
        """The load as it is sampled after this call, or None once its sensor has had its time for that."""
        asked_s = time.monotonic()
        while self._stand.load and time.monotonic() < asked_s + self.load_patience_s:
            load_n = self.load_since(asked_s)
            if load_n is not None:
                return load_n
            await asyncio.sleep(_LOOK_S)
        return None

    @contextlib.asynccontextmanager
    async def watching(self, channels: Collection[str], patience_s: float) -> AsyncIterator[None]:
        """Counts further channels among the stand's own sensors, from their first readings until the block ends.

        It raises if one of them gives no reading within `patience_s`.
        """
        own = self.latest
        self._awaited = {name: Reading() for name in channels if name not in own}
        try:
            await _until_read(self._awaited.values(), patience_s)
            for name, reading in self._awaited.items():
                if not reading.has_been_read:
                    raise OperationError(_describe_stale(name))
            self.latest = own | self._awaited
            yield
        finally:
            self.latest = own
            self._awaited = {}

    def take(self, block: Samples) -> Text | None:
        """Takes a block of any channel. If it is of a sensor and goes over its limit, it returns that breach."""
        (stamped,) = self._junctions.stamp([block])
        reading = self.latest.get(block.channel) or self._awaited.get(block.channel)
        if not reading or not isinstance(stamped, Samples):
            return None
        values = values_of(stamped, self._channels)
        self._update(reading, block, values)
        reading.doubt = self._find_doubt(reading, block, values)
        reading.breach = self._find_breach(block.channel, values)
        return reading.breach

    def _update(self, reading: Reading, block: Samples, values: np.ndarray) -> None:
        """Sets a reading's value, its times and its code from a new block."""
        averaged = values[-max(round(_MEAN_S * block.rate_hz), 1) :]
        late_s = max((self._clock.now_ns() - block.last_ns) / SECOND, 0)  # a box may be sending what it had kept
        reading.value = float(averaged.mean())
        reading.period_s = 1 / block.rate_hz if block.rate_hz else 0.0
        last_sample_s = time.monotonic() - late_s
        reading.taken_s = last_sample_s - (len(averaged) - 1) * reading.period_s / 2
        if block.channel == self._stand.load:
            _note_last_change(reading, block.codes, last_sample_s)
        if (block.codes == reading.code).all():
            reading.unchanged_for_s += len(values) * reading.period_s
        else:
            reading.unchanged_for_s = 0
        reading.code = float(block.codes[-1])

    def _find_doubt(self, reading: Reading, block: Samples, values: np.ndarray) -> Text | None:
        name = block.channel
        if is_at_rail(block.codes, block.bits).any() or self._channels[name].is_invalid(values).any():
            return _("The sensor {name} is clipped or open", name=name)
        if 0 < self._frozen_after_s(name, reading) <= reading.unchanged_for_s:
            return _("The sensor {name} has frozen", name=name)
        return None

    def _find_breach(self, name: str, values: np.ndarray) -> Text | None:
        """One sample over the limit is enough. That of a force holds in both directions."""
        limit = self._limits.get(name)
        if limit is None:
            return None
        sizes = values if name == self._stand.temperature else np.abs(values)
        peak = float(np.fmax.reduce(sizes))  # unlike max, it passes over NaN
        if peak > limit:
            reached = quantity(peak, ".4g", self._channels[name].unit)
            return _(
                "{name} has reached {reached}, over its limit of {limit:g}", name=name, reached=reached, limit=limit
            )
        return None

    def _is_stale(self, reading: Reading) -> bool:
        age_s = time.monotonic() - reading.taken_s
        return age_s > self._stand.stale_after_s + _SPARE_PERIODS * reading.period_s

    def _load_noise_s(self) -> float:
        """The time within which noise must change the load's code, or 0 if its channel may well be quiet."""
        name = self._stand.load
        if not name or self._channels[name].stuck_after_s is not None:
            return 0
        return self._frozen_after_s(name, self.latest[name])

    def _frozen_after_s(self, name: str, reading: Reading) -> float:
        """How long a channel's code may stay the same, or 0 for any time.

        The load gets less than is usual. It is in a loop, which would press on for as long as a frozen reading is
        believed.
        """
        channel = self._channels[name]
        usual_s = channel.stuck_limit_s()
        if name != self._stand.load or channel.stuck_after_s is not None:
            return usual_s
        return min(usual_s, max(_FROZEN_S, _FROZEN_SAMPLES * reading.period_s))


def _note_last_change(reading: Reading, codes: np.ndarray, last_sample_s: float) -> None:
    """Sets `changed_s` to the time of the last sample in a new block that differs from the sample before it."""
    others = np.flatnonzero(codes != codes[-1])
    if len(others):
        changed_at = int(others[-1]) + 1
    elif not math.isnan(reading.code) and codes[-1] != reading.code:
        changed_at = 0
    else:
        return
    samples_since = len(codes) - 1 - changed_at
    reading.changed_s = last_sample_s - samples_since * reading.period_s


def _describe_stale(name: str) -> Text:
    return _("The sensor {name} sends no fresh readings", name=name)


async def _until_read(readings: Collection[Reading], patience_s: float) -> None:
    """Returns once every one of the channels has been read, or else after `patience_s`."""
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        if all(reading.has_been_read for reading in readings):
            return
        await asyncio.sleep(_LOOK_S)
