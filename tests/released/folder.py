"""Copies of the folder that the first release left (tests/fixtures/release-1/README.md)."""

import json
import os
import shutil
from pathlib import Path

RELEASE = Path(__file__).parents[1] / "fixtures" / "release-1"


def copy_cell(parent):
    """Copies the cell's folder into `parent`, with the modification times of its watched files, and returns it."""
    folder = shutil.copytree(RELEASE / "cell", parent / "cell")
    modification_times = json.loads((RELEASE / "modified.json").read_text())
    for name, time_ns in modification_times.items():
        os.utime(folder / "incoming" / name, ns=(time_ns, time_ns))
    return folder
