"""Plays seeded sequences on the stand, and ends with status 1 if any breaks its invariant. The last line is JSON."""

import argparse
import gc
import json
import multiprocessing
import sys
import tempfile
import traceback
from collections import Counter, defaultdict
from pathlib import Path

from .real import play_really
from .script import FAULTS, VIRTUAL_FAULTS, script_of
from .virtual import play_virtually

_PROGRESS_EVERY = 500


def play(job):
    """Gives the kind of run and what it counted. Even seeds go through a daemon, and odd ones do without."""
    seed, is_real = job
    has_daemon = seed % 2 == 0
    kind = f"{'real' if is_real else 'virtual'}, {'daemon' if has_daemon else 'no daemon'}"
    script = script_of(seed, FAULTS if is_real else FAULTS + VIRTUAL_FAULTS)
    try:
        if is_real:
            with tempfile.TemporaryDirectory() as folder:
                counts = play_really(script, Path(folder), has_daemon)
        else:
            counts = play_virtually(script, seed, has_daemon)
    except Exception:
        print(f"seed {seed} ({kind}):", *script, traceback.format_exc(limit=-3), sep="\n", flush=True)
        return kind, Counter(sequences=1, failed=1)
    return kind, counts + Counter(sequences=1)


def main():
    parser = argparse.ArgumentParser("python -m tests.stand_sequences", description=__doc__)
    parser.add_argument("--virtual", type=int, default=10_000, help="how many sequences to play in virtual time")
    parser.add_argument("--real", type=int, default=40, help="how many to play with real processes and ptys")
    parser.add_argument(
        "--seed", type=int, default=0, help="the first seed; with a count of 1, it plays a sequence again"
    )
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    jobs = [(given.seed + at, True) for at in range(given.real)]
    jobs += [(given.seed + at, False) for at in range(given.virtual)]
    totals = defaultdict(lambda: Counter(failed=0))
    gc.freeze()  # or each collection would go through all that is imported
    with multiprocessing.Pool(given.processes) as pool:
        for played, (kind, counts) in enumerate(pool.imap_unordered(play, jobs), 1):
            totals[kind].update(counts)
            if played % _PROGRESS_EVERY == 0:
                print(f"{played} of {len(jobs)}", file=sys.stderr)
    print(json.dumps(totals, sort_keys=True))
    sys.exit(any(counts["failed"] for counts in totals.values()))


if __name__ == "__main__":
    main()
