"""Joining a channel's consecutive blocks of samples."""

from dataclasses import replace

import numpy as np

from . import Gap, Input, Samples, StandEvent

_MERGED_SAMPLES = 1 << 16
"""The longest block that merging makes. A longer one would save next to nothing, and be slow to read a part of."""


def merge_blocks(records: list[Input]) -> list[Input]:
    """Joins each channel's consecutive blocks, since a long block costs little more to store than a short one."""
    groups: list[Input | list[Samples]] = []
    growing: dict[str, list[Samples]] = {}
    for record in records:
        if not isinstance(record, Samples):
            groups.append(record)
            if isinstance(record, Gap):
                growing.pop(record.channel, None)
            elif isinstance(record, StandEvent):  # the monitor must hear of a program before its samples
                growing.clear()
        elif (group := growing.get(record.channel)) and _continues(group, record):
            group.append(record)
        else:
            growing[record.channel] = [record]
            groups.append(growing[record.channel])
    return [_joined(group) if isinstance(group, list) else group for group in groups]


def _continues(group: list[Samples], block: Samples) -> bool:
    head = group[0]
    alike = (head.stream, head.timebase, head.bits) == (block.stream, block.timebase, block.bits)
    return alike and group[-1].end == block.first and block.end - head.first <= _MERGED_SAMPLES


def _joined(blocks: list[Samples]) -> Samples:
    return replace(blocks[0], codes=np.concatenate([block.codes for block in blocks])) if blocks[1:] else blocks[0]
