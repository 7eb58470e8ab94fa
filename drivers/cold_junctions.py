"""Giving each block of a thermocouple the temperature of its cold junction."""

from collections.abc import Mapping
from dataclasses import replace

from ..core.records import Input, Samples
from .channels import ChannelSettings, is_at_rail


class ColdJunctions:
    """Puts the latest code of its cold junction into a thermocouple's block, which can then be calibrated alone."""

    def __init__(self, channels: Mapping[str, ChannelSettings], latest_codes: Mapping[str, float]) -> None:
        self._junction_of: dict[str, str] = {}
        """For each thermocouple, the channel that measures its cold junction."""
        for name, channel in channels.items():
            if isinstance(channel.cold_junction, str):
                self._junction_of[name] = channel.cold_junction
        self._latest_codes = {junction: latest_codes.get(junction) for junction in self._junction_of.values()}
        """The latest code of each of those channels. It is None if there has been none, or if it was clipped."""

    def stamp(self, records: list[Input]) -> list[Input]:
        """The same records, with the code of the cold junction in each block of a thermocouple."""
        if not self._junction_of:
            return list(records)
        for record in records:
            if isinstance(record, Samples) and record.channel in self._latest_codes:
                self._note_latest_code(record)
        return [self._stamped(record) for record in records]

    def _note_latest_code(self, block: Samples) -> None:
        last = block.codes[-1:]
        is_clipped = is_at_rail(last, block.bits)[0]
        self._latest_codes[block.channel] = None if is_clipped else float(last[0])

    def _stamped(self, record: Input) -> Input:
        if isinstance(record, Samples) and record.channel in self._junction_of:
            junction = self._junction_of[record.channel]
            return replace(record, cold_junction=self._latest_codes[junction])
        return record
