"""The books: what the witnesses made against what the servers hold. Each check gives its problems in words."""

from bisect import bisect_right
from collections import Counter

import numpy as np

from dopusk.core.records import Gap, Samples, Started

from .witnesses import CODES, RATE_HZ, code_of

_TICK_NS = 10**9 // RATE_HZ
_MISTIMED_NS = 10**9


def audit_samples(streams, number, points, gaps, until_tick, has_memory):
    """For input `number` of a box. `points` are InfluxDB's (time, value). The books close at `until_tick`.

    A gap of unknown size covers the rest of its stream, and the streams that began within its time.
    """
    size = streams[-1].tick + streams[-1].made
    made_ns, powerless = np.zeros(size, np.int64), np.zeros(size, bool)
    counted, uncounted = np.zeros(size, int), np.zeros(size, bool)
    problems = [f"{gap} is of no stream" for gap in gaps if gap.stream not in {each.number for each in streams}]
    for stream in streams:
        tick, end = stream.tick, stream.tick + stream.made
        made_ns[tick:end] = stream.time_ns + _TICK_NS * np.arange(stream.made)
        powerless[tick:end] = stream.ended_by == "a power cut"
        for gap in gaps:
            if gap.count is None and gap.stream == stream.number:
                uncounted[tick + gap.first : end] = True
            elif gap.count is None and gap.time_ns <= stream.time_ns <= gap.end_ns:
                uncounted[tick:end] = True
            elif gap.stream == stream.number:
                counted[tick + gap.first : tick + gap.first + gap.count] += 1
                problems += [f"{gap} counts samples that were never made"] * (gap.first + gap.count > stream.made)

    times_ns, values = np.array([at for at, _ in points], np.int64), np.array([value for _, value in points], float)
    near = streams[0].tick + (times_ns - streams[0].time_ns) // _TICK_NS
    ticks = near + (values.astype(int) - code_of(near, number) + CODES // 2) % CODES - CODES // 2
    errors_ns = np.abs(times_ns - made_ns[ticks.clip(0, size - 1)])
    is_true = (values == code_of(ticks, number)) & (ticks >= 0) & (ticks < size) & (errors_ns < _MISTIMED_NS)
    stored = np.bincount(ticks[is_true], minlength=size)

    is_due = (made_ns > 0) & (np.arange(size) < until_tick)
    is_absent, in_gap = is_due & (stored == 0), (counted > 0) | uncounted
    findings = {
        "have a value that the box did not make at that time": near[~is_true],
        "are stored at two times": np.flatnonzero(stored > 1),
        "are stored out of order": ticks[is_true][1:][np.diff(ticks[is_true]) < 0],
        "are neither in the database nor in a gap": np.flatnonzero(is_absent & ~in_gap),
        "are both in the database and in a gap": np.flatnonzero((stored > 0) & (counted > 0)),
        "are counted in two gaps": np.flatnonzero(counted > 1),
        "were lost although the box had them": np.flatnonzero(is_absent & ~(powerless & uncounted) & has_memory),
    }
    problems += [f"{len(at)} samples {what}, from tick {at[0]}" for what, at in findings.items() if len(at)]
    figures = {
        "made": int(is_due.sum()),
        "stored": int((is_due & (stored > 0)).sum()),
        "in_counted_gaps": int((is_absent & (counted > 0)).sum()),
        "in_gaps_of_power_cuts": int((is_absent & uncounted & (counted == 0)).sum()),
        "worst_time_error_ms": round(errors_ns[is_true].max(initial=0) / 1e6),
    }
    return problems, figures


def kill_costs_ms(kills, records):
    """How much the АПИ-1 had sent to each killed daemon beyond what that daemon committed."""
    costs = []
    for kill in kills:
        ends = {channel: sent.start for channel, sent in kill.sent.items()}
        for record in records:
            if isinstance(record, Started) and record.time_ns > kill.time_ns:
                break
            if isinstance(record, Samples | Gap) and record.channel in ends and record.stream == kill.stream:
                end = record.end if isinstance(record, Samples) else record.first + (record.count or 0)
                ends[record.channel] = max(ends[record.channel], end)
        costs.append(max(0, *(sent.stop - ends[channel] for channel, sent in kill.sent.items())) * 1000 // RATE_HZ)
    return costs


def audit_parts(printed, stored, cut_off_ns, online_ns, grace_ns):
    """A gauge has no memory, so a part may be missing from just before a fault until the port is open again."""
    problems = differences("part", [(at, mm) for at, (_, mm) in enumerate(printed)], stored, "InfluxDB", all_due=False)
    for serial in sorted(set(range(len(printed))) - {serial for serial, _ in stored}):
        time_ns = printed[serial][0]
        opened_ns = online_ns[max(bisect_right(online_ns, time_ns) - 1, 0)]
        if not any(opened_ns - grace_ns <= fault_ns <= time_ns + grace_ns for fault_ns in cut_off_ns):
            problems.append(f"part {serial} was printed to an open port and is not in InfluxDB")
    return problems


def audit_alerts(recorded, heard):
    """MQTT may repeat an alert, but the first of each must come in order."""
    firsts = list(dict.fromkeys(heard))
    return differences("alert", recorded, firsts, "the subscriber") or ["alerts came out of order"] * (
        firsts != recorded
    )


def unannounced(bad_parts_ns, spells_ns):
    """Bad parts that fall in none of the spells for which the subscriber had `out_of_tolerance` open."""
    missed = [at for at in bad_parts_ns if not any(raised <= at <= cleared for raised, cleared in spells_ns)]
    return [f"{len(missed)} bad parts had no alert, such as that at {missed[0]}"] if missed else []


def differences(noun, expected, found, holder, all_due=True):
    """Each of `expected` must be found once, and nothing else."""
    counts = Counter(found)
    findings = {
        "lacks": [each for each in expected if each not in counts and all_due],
        "has more than once": [each for each, count in counts.items() if count > 1],
        "has, from nowhere,": sorted(counts.keys() - set(expected)),
    }
    return [f"{holder} {what} {len(each)} {noun}s, such as {each[0]}" for what, each in findings.items() if each]
