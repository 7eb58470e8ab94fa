"""Runs the scenarios, and ends with status 1 if the audit of any finds a problem. The last line is JSON."""

import argparse
import json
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

_FAULTS = 200
_SHORT_FAULTS = 20

_KILL_LIMIT_MS = 250
"""How much of a box's samples a kill may cost."""

_SHORT_KILL_LIMIT_MS = 2000
"""The same on a busy machine, where a commit may have to wait for the processor."""


def main():
    options = _parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped too
    root = Path(tempfile.mkdtemp(prefix="dopusk-soak-"))
    all_problems = []
    all_figures = {}
    for name, scenario in _chosen_scenarios(options).items():
        problems, figures = _run(name, scenario, root / name)
        all_problems += problems
        all_figures[name] = figures
    if all_problems:
        print(f"The data and the logs are in {root}")
    else:
        shutil.rmtree(root)
    print(json.dumps({"ok": not all_problems, "seed": options.seed, "problems": all_problems, **all_figures}))
    return 1 if all_problems else 0


def _parse_options():
    parser = argparse.ArgumentParser("python -m tests.soak", description=__doc__)
    parser.add_argument("--faults", type=int, help=f"by default {_FAULTS}, or {_SHORT_FAULTS} with --short")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--short", action="store_true", help="for a busy machine: no month, and a kill may cost 2 s rather than 250 ms"
    )
    parser.add_argument("--only", choices=["campaign", "retention", "month"])
    return parser.parse_args()


def _chosen_scenarios(options):
    """Gives the scenarios to run, by name. Each takes a folder, and gives its problems and its figures."""
    faults = options.faults or (_SHORT_FAULTS if options.short else _FAULTS)
    kill_limit_ms = _SHORT_KILL_LIMIT_MS if options.short else _KILL_LIMIT_MS
    scenarios = {
        "campaign": lambda folder: campaign(folder, faults, options.seed, kill_limit_ms),
        "retention": retention,
        "month": lambda folder: month(folder, options.seed),
    }
    if options.only:
        return {options.only: scenarios[options.only]}
    if options.short:
        del scenarios["month"]
    return scenarios


def _run(name, scenario, folder):
    """Runs one scenario and prints its outcome. A crash counts as a problem, so that the others still run."""
    print(f"{name} …", flush=True)
    began_s = time.monotonic()
    try:
        problems, figures = scenario(folder)
    except Exception:
        problems = [f"it could not be finished:\n{traceback.format_exc()}"]
        figures = {}
    for key, value in figures.items():
        print(f"  {key}: {value}")
    for problem in problems:
        print(f"  WRONG: {problem}")
    verdict = "FAILED" if problems else "balanced"
    print(f"  {verdict} in {time.monotonic() - began_s:.0f} s", flush=True)
    return problems, figures


sys.exit(main())
