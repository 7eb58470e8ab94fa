"""Giving each block of a thermocouple the temperature of its cold junction."""

from collections.abc import Mapping
from dataclasses import replace

from ..core.records import Input, Samples
from .channels import ChannelSettings, is_at_rail


class ColdJunctions:
    """Puts the latest code of its cold junction into a thermocouple's block, which can then be calibrated alone."""

    def __init__(self, channels: Mapping[str, ChannelSettings], latest_codes: Mapping[str, float]) -> None:
        self._sources = {
            name: each.cold_junction for name, each in channels.items() if isinstance(each.cold_junction, str)
        }
        self._codes = {source: latest_codes.get(source) for source in self._sources.values()}

    def stamp(self, records: list[Input]) -> list[Input]:
        for record in records:
            if isinstance(record, Samples) and record.channel in self._codes:
                last = record.codes[-1:]
                self._codes[record.channel] = None if is_at_rail(last, record.bits)[0] else float(last[0])
        return [
            replace(each, cold_junction=self._codes[self._sources[each.channel]])
            if isinstance(each, Samples) and each.channel in self._sources
            else each
            for each in records
        ]
