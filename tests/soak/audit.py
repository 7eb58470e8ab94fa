"""Compares what the simulated devices made with what the servers hold. Each check gives its problems in words."""

from bisect import bisect_right
from collections import Counter

import numpy as np

from dopusk.core.records import Gap, Samples, Started

from .witnesses import CODES, POWER_CUT, RATE_HZ, code_of

_TICK_NS = 10**9 // RATE_HZ

_MISTIMED_NS = 10**9
"""A stored sample whose time is off by this much counts as one that the box did not make."""


class _Timeline:
    """What a box made and what the journal's gaps say of it. Each array has an entry for each tick.

    A gap of unknown size covers the rest of its stream, and the streams that began within its time.
    """

    def __init__(self, streams, gaps):
        self.size = streams[-1].tick + streams[-1].made
        self.made_ns = np.zeros(self.size, np.int64)  # 0 between the streams
        self.before_power_cut = np.zeros(self.size, bool)
        self.counted_gaps = np.zeros(self.size, int)  # how many gaps of known size cover the tick
        self.in_uncounted_gap = np.zeros(self.size, bool)
        numbers = {stream.number for stream in streams}
        self.problems = [f"{gap} is of no stream" for gap in gaps if gap.stream not in numbers]
        for stream in streams:
            ticks = slice(stream.tick, stream.tick + stream.made)
            self.made_ns[ticks] = stream.time_ns + _TICK_NS * np.arange(stream.made)
            self.before_power_cut[ticks] = stream.ended_by == POWER_CUT
            for gap in gaps:
                self._mark_gap(stream, gap)

    def _mark_gap(self, stream, gap):
        stream_end = stream.tick + stream.made
        gap_start = stream.tick + gap.first
        if gap.count is None:
            if gap.stream == stream.number:
                self.in_uncounted_gap[gap_start:stream_end] = True
            elif gap.time_ns <= stream.time_ns <= gap.end_ns:
                self.in_uncounted_gap[stream.tick : stream_end] = True
        elif gap.stream == stream.number:
            self.counted_gaps[gap_start : gap_start + gap.count] += 1
            if gap_start + gap.count > stream_end:
                self.problems.append(f"{gap} counts samples that were never made")


def audit_samples(streams, number, points, gaps, until_tick, has_memory):
    """Checks input `number` of a box, up to `until_tick`. `points` are InfluxDB's (time, value).

    It gives the problems and the figures.
    """
    timeline = _Timeline(streams, gaps)
    times_ns = np.array([time_ns for time_ns, _ in points], np.int64)
    values = np.array([value for _, value in points], float)

    # A point's time gives its tick roughly. The tick itself is the nearest one that has the point's value.
    rough_ticks = streams[0].tick + (times_ns - streams[0].time_ns) // _TICK_NS
    code_differences = values.astype(int) - code_of(rough_ticks, number)
    ticks = rough_ticks + (code_differences + CODES // 2) % CODES - CODES // 2
    errors_ns = np.abs(times_ns - timeline.made_ns[ticks.clip(0, timeline.size - 1)])
    is_in_range = (ticks >= 0) & (ticks < timeline.size)
    is_genuine = (values == code_of(ticks, number)) & is_in_range & (errors_ns < _MISTIMED_NS)
    genuine_ticks = ticks[is_genuine]

    times_stored = np.bincount(genuine_ticks, minlength=timeline.size)
    is_stored = times_stored > 0
    is_due = (timeline.made_ns > 0) & (np.arange(timeline.size) < until_tick)
    is_absent = is_due & ~is_stored
    in_counted_gap = timeline.counted_gaps > 0
    in_gap = in_counted_gap | timeline.in_uncounted_gap
    is_lost_to_power_cut = timeline.before_power_cut & timeline.in_uncounted_gap

    findings = {
        "have a value that the box did not make at that time": rough_ticks[~is_genuine],
        "are stored at two times": np.flatnonzero(times_stored > 1),
        "are stored out of order": genuine_ticks[1:][np.diff(genuine_ticks) < 0],
        "are neither in the database nor in a gap": np.flatnonzero(is_absent & ~in_gap),
        "are both in the database and in a gap": np.flatnonzero(is_stored & in_counted_gap),
        "are counted in two gaps": np.flatnonzero(timeline.counted_gaps > 1),
    }
    if has_memory:
        findings["were lost although the box had them"] = np.flatnonzero(is_absent & ~is_lost_to_power_cut)
    problems = [f"{len(found)} samples {what}, from tick {found[0]}" for what, found in findings.items() if len(found)]
    figures = {
        "made": int(is_due.sum()),
        "stored": int((is_due & is_stored).sum()),
        "in_counted_gaps": int((is_absent & in_counted_gap).sum()),
        "in_gaps_of_power_cuts": int((is_absent & timeline.in_uncounted_gap & ~in_counted_gap).sum()),
        "worst_time_error_ms": round(errors_ns[is_genuine].max(initial=0) / 1e6),
    }
    return timeline.problems + problems, figures


def kill_costs_ms(kills, records):
    """Says how much the АПИ-1 had sent to each killed daemon beyond what that daemon committed."""
    costs = []
    for kill in kills:
        committed_ends = _committed_ends(kill, records)
        lost_samples = max(0, *(sent.stop - committed_ends[channel] for channel, sent in kill.sent.items()))
        costs.append(lost_samples * 1000 // RATE_HZ)
    return costs


def _committed_ends(kill, records):
    """Finds the counter up to which each channel was in the journal, as samples or gaps, before the next start."""
    ends = {channel: sent.start for channel, sent in kill.sent.items()}
    for record in records:
        if isinstance(record, Started) and record.time_ns > kill.time_ns:
            break
        if isinstance(record, Samples | Gap) and record.channel in ends and record.stream == kill.stream:
            end = record.end if isinstance(record, Samples) else record.first + (record.count or 0)
            ends[record.channel] = max(ends[record.channel], end)
    return ends


def audit_parts(printed, stored, cut_off_ns, online_ns, grace_ns):
    """Checks the gauge's parts. `printed` has each part's (time, diameter), and `stored` has (serial, diameter).

    A gauge has no memory, so a part may be missing from just before a fault until the port is open again.
    """
    made = [(serial, diameter) for serial, (_, diameter) in enumerate(printed)]
    problems = differences("part", made, stored, "InfluxDB", all_due=False)
    stored_serials = {serial for serial, _ in stored}
    for serial, (printed_ns, _) in enumerate(printed):
        if serial in stored_serials:
            continue
        last_opening = max(bisect_right(online_ns, printed_ns) - 1, 0)
        opened_ns = online_ns[last_opening]
        is_excused = any(opened_ns - grace_ns <= fault_ns <= printed_ns + grace_ns for fault_ns in cut_off_ns)
        if not is_excused:
            problems.append(f"part {serial} was printed to an open port and is not in InfluxDB")
    return problems


def audit_alerts(recorded, heard):
    """Checks the alerts that the subscriber heard. MQTT may repeat one, but the first of each must come in order."""
    firsts = list(dict.fromkeys(heard))
    if problems := differences("alert", recorded, firsts, "the subscriber"):
        return problems
    return [] if firsts == recorded else ["alerts came out of order"]


def unannounced(bad_parts_ns, spells_ns):
    """Checks that each bad part falls in a spell for which the subscriber had `out_of_tolerance` open."""
    missed_ns = []
    for part_ns in bad_parts_ns:
        if not any(raised_ns <= part_ns <= cleared_ns for raised_ns, cleared_ns in spells_ns):
            missed_ns.append(part_ns)
    if missed_ns:
        return [f"{len(missed_ns)} bad parts had no alert, such as that at {missed_ns[0]}"]
    return []


def differences(noun, expected, found, holder, all_due=True):
    """Checks that each of `expected` is found once, and nothing else. Unless `all_due`, some may be missing."""
    counts = Counter(found)
    findings = {
        "lacks": [each for each in expected if each not in counts] if all_due else [],
        "has more than once": [each for each, count in counts.items() if count > 1],
        "has, from nowhere,": sorted(counts.keys() - set(expected)),
    }
    return [f"{holder} {what} {len(items)} {noun}s, such as {items[0]}" for what, items in findings.items() if items]
