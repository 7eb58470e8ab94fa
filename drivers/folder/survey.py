"""A folder's first index: the only place where a file's date decides whether it is taken. All of it blocks."""

import logging
import time
from collections.abc import Callable, Mapping

from ...core.errors import InputError
from ...core.records import FileIndex, FileMark
from ...protocols.gauges.deduplication import IN_DOUBT, UNREAD, Age, DeduplicationIndex, Entry, TakenFiles, age_of, pack
from ...protocols.gauges.files import GaugeFile
from .listing import Listing, shown

_READ_AT_ONCE = 50
"""The newest of the files that are passed over may yet grow, so they are read now. The rest can wait."""

log = logging.getLogger(__name__)

Read = Callable[[str], GaugeFile]
"""Reads the folder's file of this name, or raises `InputError` or `OSError`."""


def first_index(listing: Listing, read: Read, earlier_files: int) -> FileIndex:
    """The index for the very first start, by which all but the `earlier_files` newest files are passed over."""
    names = _oldest_first(listing)
    passed = names[: max(0, len(names) - earlier_files)]
    if passed:
        log.info("%s: passing over %d files from before the first start", listing.folder, len(passed))
    return FileIndex(pack(_entries(listing, read, dict.fromkeys(passed, UNREAD))))


def index_in_place_of_floor(
    listing: Listing, read: Read, known: DeduplicationIndex, recollection: TakenFiles
) -> FileIndex:
    """The index for a data folder that has only a floor: the latest date of the files that it has forgotten.

    A gauge with a wrong clock could push that floor past files which were never taken. The sessions tell them apart.
    """
    marked = {(mark.name, mark.modified_ns, mark.size) for mark in (*recollection.marks, *known.files)}
    unmarked = []
    for name in _oldest_first(listing):
        stamp = listing.stamps[name]
        is_under_floor = recollection.floor and age_of(shown(name), stamp.modified_ns) <= recollection.floor
        if is_under_floor and (shown(name), stamp.modified_ns, stamp.size) not in marked:
            unmarked.append(name)
    verdicts = _judge_under_floor(listing, unmarked, known, recollection)
    # Of equal entries, the latest is kept.
    recalled_newest_first = dict.fromkeys(Entry.of(mark) for mark in reversed(recollection.marks))
    entries = [*reversed(recalled_newest_first), *_entries(listing, read, verdicts)]
    return FileIndex(pack(entries), unreviewed=len(recalled_newest_first))


def _judge_under_floor(
    listing: Listing, names: list[str], known: DeduplicationIndex, recollection: TakenFiles
) -> dict[str, str]:
    """UNREAD for each file that was dealt with, and IN_DOUBT where that cannot be known. New files are left out."""
    now_ns = time.time_ns()
    since_ns = recollection.since_ns
    floor_ns = 0
    if recollection.floor:
        floor_ns, _name_length, _name = recollection.floor
    was_floor_ahead = floor_ns > since_ns and not recollection.is_whole

    # These came in the time that the sessions cover. If all seem to, the folder was only moved or given other rights.
    latecomers = {name for name in listing.stamps if (listing.arrived_ns(name) or 0) > since_ns}
    suspects = latecomers if len(latecomers) < len(listing.stamps) else set()

    verdicts = {}
    for name in names:
        modified_ns = listing.stamps[name].modified_ns
        was_refused = shown(name) in known.bad_files
        is_written_since = name in latecomers and since_ns < modified_ns <= now_ns < floor_ns
        if is_written_since or (was_refused and recollection.is_whole):
            continue  # it has surely never been taken
        may_be_hidden_by_floor = was_floor_ahead and modified_ns <= now_ns
        if was_refused or may_be_hidden_by_floor or name in suspects:
            verdicts[name] = IN_DOUBT
        else:
            verdicts[name] = UNREAD
    return verdicts


def read_digest(listing: Listing, read: Read, name: str) -> str:
    """The digest of a file that is passed over, or UNREAD if it cannot be had now."""
    try:
        digest = read(name).digests[-1]
    except InputError:
        digest = ""  # as of a table with no rows: once it is fixed, all of them are new
    except OSError:
        return UNREAD
    return digest if listing.stamp(name) == listing.stamps[name] else UNREAD


def _entries(listing: Listing, read: Read, verdicts: Mapping[str, str]) -> list[Entry]:
    """The entries for files that are not taken, given their verdicts from the oldest file to the newest."""
    digests = dict(verdicts)
    unread = [name for name, verdict in verdicts.items() if verdict == UNREAD]
    for name in unread[-_READ_AT_ONCE:]:
        digests[name] = read_digest(listing, read, name)
    return [Entry.of(FileMark(shown(name), *listing.stamps[name], digest)) for name, digest in digests.items()]


def _oldest_first(listing: Listing) -> list[str]:
    """Looks at the folder, and gives its files from the oldest.

    A date in the future is surely wrong, so such a file is placed by when it arrived.
    """
    listing.refresh()
    now_ns = time.time_ns()

    def likely_age(name: str) -> Age:
        modified_ns = listing.stamps[name].modified_ns
        if modified_ns > now_ns:
            modified_ns = listing.arrived_ns(name) or modified_ns
        return age_of(shown(name), modified_ns)

    return sorted(listing.stamps, key=likely_age)
