"""The files that a daemon needs."""

import sys
from pathlib import Path

from dopusk.cli.setup.needs import python_folders

DATA_ONLY = ("dopusk.config", "dopusk.systemd")


def test_the_folders_of_code_hold_all_of_ours_that_is_imported():
    folders = python_folders(Path(sys.executable))
    ours = [
        module for name, module in list(sys.modules.items()) if name.startswith("dopusk.") and name not in DATA_ONLY
    ]
    files = [Path(module.__file__) for module in ours if getattr(module, "__file__", None)]
    assert files
    assert [file for file in files if not any(file.is_relative_to(folder) for folder in folders)] == []
