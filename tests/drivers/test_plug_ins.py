import re
import sys
from pathlib import Path

import pytest

from dopusk.core.errors import InputError
from dopusk.core.records import Samples
from dopusk.daemon.config.model import load_config
from dopusk.daemon.service import service
from tests.support.cell import dopusk
from tests.support.waiting import eventually

from .firmware import Streamer

MANUAL = Path(__file__).parents[2] / "docs/architecture.md"
(EXAMPLE,) = (code for code in re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S) if "Driver" in code)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """In this process only."""

    def install(source):
        (info := tmp_path / "site/acme-1.0.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[dopusk.drivers]\nbytemeter = bytemeter:MeterDriver\n")
        (info.parent / "bytemeter.py").write_text(source)
        monkeypatch.syspath_prepend(info.parent)

    yield install
    sys.modules.pop("bytemeter", None)


async def test_a_plug_in_records_a_session_that_is_read_without_it(cell, install):
    install(EXAMPLE)
    cell.plug("meter", Streamer(lambda _: b"\x07"), {"driver": "bytemeter", "level": {"scale": 0.5, "offset": 1}})
    cell.config["parameters"]["level"] = {"upper": 2, "window_s": 0.02}
    seen = []
    async with service(cell.load(), [seen.extend]):
        await eventually(lambda: sum(len(each.codes) for each in seen if isinstance(each, Samples)) > 40)
    assert "problem" not in dopusk("sessions", cell.data_dir, "--json").stdout
    rows = dopusk("export", cell.data_dir, "--channel", "level").stdout.splitlines()[1:]
    assert rows
    assert all("4.5" in row.split(",") for row in rows)
    assert "all as recorded" in dopusk("replay", cell.data_dir).stderr


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("import vendor_sdk", "cannot be loaded: ModuleNotFoundError: No module named 'vendor_sdk'"),
        ("MeterDriver = 5", "is not a subclass of dopusk.drivers.Driver"),
        (EXAMPLE.replace("def acquire", "def run"), "lacks acquire"),
        (EXAMPLE.replace("settings_type =", "other ="), "needs a settings_type"),
    ],
    ids=range(4),
)
def test_a_broken_plug_in_harms_only_a_config_that_names_it(cell, install, source, complaint):
    install(source)
    cell.config["devices"]["meter"] = {"driver": "lines", "port": "meter", "columns": ["x"]}
    load_config(cell.save())
    assert "bytemeter" not in sys.modules
    cell.config["devices"]["meter"]["driver"] = "bytemeter"
    with pytest.raises(InputError, match=rf"line \d+: devices.meter.driver: .* package acme is broken: .*{complaint}"):
        cell.load()
