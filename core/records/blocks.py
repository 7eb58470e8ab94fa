"""Joining a channel's consecutive blocks of samples."""

from dataclasses import replace

import numpy as np

from . import Gap, Input, Samples, StandEvent

_MOST_MERGED_SAMPLES = 1 << 16
"""The longest block that merging makes. A longer one would save next to nothing, and be slow to read a part of."""


def merge_blocks(records: list[Input]) -> list[Input]:
    """Joins each channel's consecutive blocks, since a long block costs little more to store than a short one.

    A joined block takes the place of its first piece. All other records keep their order.
    """
    entries: list[Input | list[Samples]] = []
    open_groups: dict[str, list[Samples]] = {}
    for record in records:
        if isinstance(record, Samples):
            group = open_groups.get(record.channel)
            if group and _continues(group, record):
                group.append(record)
            else:
                group = [record]
                open_groups[record.channel] = group
                entries.append(group)
            continue
        entries.append(record)
        if isinstance(record, Gap):
            open_groups.pop(record.channel, None)
        elif isinstance(record, StandEvent):  # the monitor must hear of a program before its samples
            open_groups.clear()
    return [_joined(entry) if isinstance(entry, list) else entry for entry in entries]


def _continues(group: list[Samples], block: Samples) -> bool:
    """Whether a block follows directly on a group of blocks, is like them, and still fits into one block with them."""
    head = group[0]
    is_alike = block.stream == head.stream and block.timebase == head.timebase and block.bits == head.bits
    return is_alike and group[-1].end == block.first and block.end - head.first <= _MOST_MERGED_SAMPLES


def _joined(blocks: list[Samples]) -> Samples:
    if len(blocks) == 1:
        return blocks[0]
    return replace(blocks[0], codes=np.concatenate([block.codes for block in blocks]))
