"""Fast channels that are sent whole: their text is looked up by ADC code, and one line holds an instant of them all."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ....core.records import Samples, Timebase
from ....core.records.blocks import merge_blocks
from ....drivers.channels import ChannelSettings
from ....protocols.line_protocol import equal_texts, rows
from ...config.model import SUMMARISED_OVER_HZ

_ALL_CODES = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
_MOST_LAWS = 512


def is_joinable(block: Samples, channels: Mapping[str, ChannelSettings]) -> bool:
    is_fast = block.rate_hz > SUMMARISED_OVER_HZ and block.codes.dtype == _ALL_CODES.dtype
    return is_fast and block.channel in channels and _texts(channels[block.channel]) is not None


def joined_lines(series: str, blocks: Sequence[Samples], channels: Mapping[str, ChannelSettings]) -> Iterator[bytes]:
    together: dict[Timebase, list[Samples]] = defaultdict(list)
    for block in merge_blocks(list(blocks)):
        assert isinstance(block, Samples)
        together[block.timebase].append(block)
    for timebase, alike in together.items():
        edges = sorted({edge for block in alike for edge in (block.first, block.end)})
        for first, end in itertools.pairwise(edges):
            fields = {
                block.channel: texts.take(block.codes[first - block.first : end - block.first].view(np.uint16))
                for block in alike
                if block.first <= first < block.end and (texts := _texts(channels[block.channel])) is not None
            }
            if fields:
                yield rows(series, fields, timebase.times_ns(first, end))


def _texts(settings: ChannelSettings) -> np.ndarray | None:
    """The text of every code. None if some code has no value, as a thermocouple's have not without its junction."""
    return _texts_of_law(settings.model_dump_json(include=set(ChannelSettings.model_fields) - {"unit"}))


@lru_cache(_MOST_LAWS)
def _texts_of_law(law: str) -> np.ndarray | None:
    with np.errstate(all="ignore"):
        values = ChannelSettings.model_validate_json(law).calibrate(_ALL_CODES)
    return equal_texts(values) if np.isfinite(values).all() else None
