"""The table in which the commands are registered."""

import pkgutil
import subprocess
import sys

from dopusk.cli import commands


def test_each_module_of_commands_is_registered_once():
    tables = commands.COMMANDS, commands.STAND_COMMANDS, commands.CELL_COMMANDS
    registered = [function.__module__ for table in tables for function in table.values()]
    found = pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")
    modules = [module.name for module in found if not module.ispkg]
    assert sorted(name for name in registered if name.startswith(commands.__name__)) == sorted(modules)


def test_help_imports_neither_numpy_nor_scipy():
    script = """
import sys
from dopusk.cli import app
app(["--help"], standalone_mode=False)
print("imported:", sorted({"numpy", "scipy"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "forecast" in done.stdout
    assert done.stdout.endswith("imported: []\n")
