"""What the ingest queue does when it is full."""

from dopusk.core.records import Gap, Samples
from dopusk.core.records.blocks import merge_blocks
from dopusk.daemon.ingest.queue import IngestQueue
from tests.support.monitoring import T0, block, parts


def test_a_full_queue_turns_samples_into_one_counted_gap_and_keeps_parts():
    queue = IngestQueue(sample_bytes=5000)
    for first in range(0, 10_000, 1000):
        queue.put(block("fz", [0] * 1000, first))
    part = parts([1])[0]
    queue.put(part)
    *kept, gap, last = queue.take()
    assert [each.first for each in kept] == [0, 1000]
    assert (gap.first, gap.count, gap.time_ns, gap.end_ns, last) == (2000, 8000, T0 + 2 * 10**9, T0 + 10**10, part)
    queue.put(block("fz", [0], 10_000))
    assert isinstance(queue.take()[0], Samples)


def test_blocks_are_joined_by_channel_and_never_across_a_gap_or_a_stream():
    gap = Gap(T0, T0, "a", 1, 3, 2, "lost")
    records = [
        block("a", [1, 2]),
        block("b", [7]),
        block("a", [3], 2),
        gap,
        block("a", [4], 5),
        block("b", [8], 1, stream=2),
    ]
    merged = [
        each if each is gap else (each.channel, each.first, each.codes.tolist()) for each in merge_blocks(records)
    ]
    assert merged == [("a", 0, [1, 2, 3]), ("b", 0, [7]), gap, ("a", 5, [4]), ("b", 1, [8])]
