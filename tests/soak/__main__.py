"""Runs the scenarios, and ends with status 1 if the books of any do not balance. The last line is JSON."""

import argparse
import json
import multiprocessing
import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from .campaign import campaign
from .month import month
from .retention import retention

_KILL_LIMIT_MS, _SHARED_MACHINE_LIMIT_MS = 250, 2000
_PRELOADED = "cli", "daemon.service", "daemon.forward.influx.forwarder", "daemon.forward.mqtt", "daemon.web.cell"


def main():
    parser = argparse.ArgumentParser("python -m tests.soak", description=__doc__)
    parser.add_argument("--faults", type=int, help="by default 200, or 20 with --short")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--short", action="store_true", help="for a busy machine: no month, and a kill may cost 2 s rather than 250 ms"
    )
    parser.add_argument("--only", choices=["campaign", "retention", "month"])
    given = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped too
    multiprocessing.set_forkserver_preload([f"dopusk.{name}" for name in _PRELOADED])
    count, limit_ms = (20, _SHARED_MACHINE_LIMIT_MS) if given.short else (200, _KILL_LIMIT_MS)
    scenarios = {
        "campaign": lambda folder: campaign(folder, given.faults or count, given.seed, limit_ms),
        "retention": retention,
        "month": lambda folder: month(folder, given.seed),
    }
    root, all_problems, all_figures = Path(tempfile.mkdtemp(prefix="dopusk-soak-")), [], {}
    for name in [given.only] if given.only else list(scenarios)[: 2 if given.short else 3]:
        print(f"{name} …", flush=True)
        began_s = time.monotonic()
        try:
            problems, all_figures[name] = scenarios[name](root / name)
        except Exception:
            problems, all_figures[name] = [f"it could not be finished:\n{traceback.format_exc()}"], {}
        print(*(f"  {key}: {value}" for key, value in all_figures[name].items()), sep="\n")
        print(*(f"  WRONG: {problem}\n" for problem in problems), sep="", end="")
        print(f"  {'FAILED' if problems else 'balanced'} in {time.monotonic() - began_s:.0f} s", flush=True)
        all_problems += problems
    if all_problems:
        print(f"The data and the logs are in {root}")
    else:
        shutil.rmtree(root)
    print(json.dumps({"ok": not all_problems, "seed": given.seed, "problems": all_problems, **all_figures}))
    return 1 if all_problems else 0


sys.exit(main())
