"""The scenarios, by the name of their pinned folders.

`python -m tests.released.scenarios` pins the figures anew from today's code, for a change that means to alter them.
It never touches the facts or the names.
"""

import tempfile
from pathlib import Path

from .answers import write_figures
from .folder import copy_cell
from .offline import as_recorded, continued
from .online import started

SCENARIOS = {"as-recorded": as_recorded, "continued": continued, "started": started}


def play(scenario):
    """Gives the answers of a scenario, on a copy of the folder of its own."""
    with tempfile.TemporaryDirectory() as parent:
        return SCENARIOS[scenario](copy_cell(Path(parent)))


if __name__ == "__main__":
    for name in SCENARIOS:
        write_figures(name, play(name).figures)
