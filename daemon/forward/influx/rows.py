"""Lines for fast channels that are sent whole.

Formatting each value would be too slow, so its text is looked up by ADC code. One line holds an instant of them all.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ....core.records import Samples, Timebase
from ....core.records.blocks import merge_blocks
from ....drivers.channels import ChannelSettings
from ....protocols.line_protocol import equal_texts, rows
from ...config.outputs import SUMMARISED_OVER_HZ

_ALL_CODES = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
"""Every 16-bit code, at the index that its bits give when they are read as unsigned."""

_MOST_CALIBRATIONS = 512
"""How many tables of texts are kept. Each takes about a megabyte, and is slow to make."""


def is_joinable(block: Samples, channels: Mapping[str, ChannelSettings]) -> bool:
    """Whether `joined_lines` can take the block."""
    is_fast = block.rate_hz > SUMMARISED_OVER_HZ
    has_16_bit_codes = block.codes.dtype == _ALL_CODES.dtype
    if not (is_fast and has_16_bit_codes and block.channel in channels):
        return False
    return _texts_by_code(channels[block.channel]) is not None


def joined_lines(series: str, blocks: Sequence[Samples], channels: Mapping[str, ChannelSettings]) -> Iterator[bytes]:
    """Makes one line for each instant, with a field for each channel that was sampled then on the same timebase."""
    by_timebase: dict[Timebase, list[Samples]] = defaultdict(list)
    for block in merge_blocks(list(blocks)):
        assert isinstance(block, Samples)
        by_timebase[block.timebase].append(block)
    for timebase, its_blocks in by_timebase.items():
        # Between one edge of a block and the next, the same channels are present throughout.
        edges = sorted({edge for block in its_blocks for edge in (block.first, block.end)})
        for first, end in itertools.pairwise(edges):
            present = [block for block in its_blocks if block.first <= first < block.end]
            fields = {block.channel: _texts_of(block, first, end, channels[block.channel]) for block in present}
            if fields:
                yield rows(series, fields, timebase.times_ns(first, end))


def _texts_of(block: Samples, first: int, end: int, settings: ChannelSettings) -> np.ndarray:
    """Looks up the text of each sample of a joinable block between two counters."""
    texts = _texts_by_code(settings)
    assert texts is not None
    codes = block.codes[first - block.first : end - block.first]
    return texts.take(codes.view(np.uint16))


def _texts_by_code(settings: ChannelSettings) -> np.ndarray | None:
    """Gives the text of every code. It is None if some code has no value, as with a thermocouple and no junction."""
    calibration_keys = set(ChannelSettings.model_fields) - {"unit"}
    return _texts_of_calibration(settings.model_dump_json(include=calibration_keys))


@lru_cache(_MOST_CALIBRATIONS)
def _texts_of_calibration(calibration_json: str) -> np.ndarray | None:
    """The calibration comes as JSON, so that channels which are calibrated alike share one table."""
    with np.errstate(all="ignore"):
        values = ChannelSettings.model_validate_json(calibration_json).calibrate(_ALL_CODES)
    return equal_texts(values) if np.isfinite(values).all() else None
