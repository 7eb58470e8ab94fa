"""What the one reader gives every command, and what is exported for it and for spreadsheets."""

import csv

import pytest

from dopusk.cli.loaders.failure_table import read_outages
from dopusk.cli.loaders.table_files import load_table
from dopusk.core.errors import InputError
from dopusk.core.settings import parse_settings
from dopusk.daemon.config.model import Config
from dopusk.daemon.store.listing import sessions_in
from dopusk.reports.export import Export
from tests.cli.test_fitting import run
from tests.daemon.store.test_store import record, recording
from tests.support.monitoring import config_of, parts

VALUES = [10.1, 10.3, 10.2, 10.6, 10.5, 10.9]
TOOL = "=cmd|вал"


@pytest.fixture
def session(tmp_path):
    with recording(config_of({"d": {"lower": 9, "upper": 12, "reset_on": "tool"}}, None, tmp_path)) as recorder:
        record(recorder, parts(VALUES, TOOL))
    return next(iter(sessions_in(tmp_path).values()))


def cells(table, name):
    return [row.cell(table.index(name)) for row in table.rows]


def test_exported_text_is_no_formula_and_reads_back(session, tmp_path):
    run("export", session, "-o", path := tmp_path / "parts.csv")
    assert {row["tool"] for row in csv.DictReader(path.read_text("utf-8").splitlines())} == {f"'{TOOL}"}
    assert set(cells(load_table(path), "tool")) == {TOOL}


@pytest.mark.parametrize(("table", "label"), [("parts", "tool"), ("measurements", "run")])
def test_a_dfq_export_carries_its_tolerances_to_other_commands(session, tmp_path, table, label):
    run("export", session, "--table", table, "-o", path := tmp_path / "parts.DFQ")
    back = load_table(path)
    assert (back.values(back.index("d")).tolist(), set(cells(back, label))) == (VALUES, {TOOL})
    assert back.limits == {"d": (9, 12)}
    for command in ("capability", "forecast"):
        asked = command, path, "--value", "d", "--json"
        assert run(*asked) == run(*asked, "--lower", 9, "--upper", 12) != run(*asked, "--upper", 11)


def test_only_parts_go_into_dfq(session):
    with pytest.raises(InputError, match="--table parts"):
        Export([session], "alerts", (), None, None).as_dfq()


def test_dates_are_usage_and_options_reach_the_reader(tmp_path, caplog):
    rows = (f"0{day}/02/2026|{value}".replace(".", ",") for day, value in enumerate(VALUES, 1))
    (path := tmp_path / "a.txt").write_bytes("\n".join(["дата|Т", *rows]).encode("koi8-r"))
    asked = "forecast", path, "--value", "Т", "--usage", "дата", "--upper", 12, "--json"
    assert run(*asked, "--dates", "dmy", "--separator", "bar")["runs"][0]["usage"] == 5
    assert run(*asked, "--dates", "mdy", "--encoding", "koi8-r")["runs"][0]["usage"] == 151
    assert "days from 2026-02-01" in caplog.text
    with pytest.raises(InputError, match="--dates"):
        run(*asked)


def test_a_row_of_totals_is_not_replayed(tmp_path):
    (config := tmp_path / "c.toml").write_text('[cell]\nname = "a"\n[parameters.d]\nupper = 12\n')
    (path := tmp_path / "a.csv").write_text("part,d\n1,10\n2,10\n3,10\nTotal,30\n")
    assert run("replay", path, "-c", config) == ""


def test_a_failure_log_has_its_units_totals_and_alarm_codes(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("причина;наработка\n;мин\nErr110;90\nсбой;30\nИтого;120".encode("cp1251"))
    assert [(each.cause, each.at_h) for each in read_outages(path).outages] == [("Err110", 1.5), ("сбой", 2)]


def test_a_plans_names_are_no_formulas():
    assert "'=A1" in next(csv.reader(run("plan", "-f", "x=1:2", "-f", "y=1:2", "--response", "=A1").splitlines()))


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(("name", "driver"), [("АПИ-1", "api1"), ("APИ-2", "api2"), ("API-1", "api1")])
def test_a_config_saved_by_notepad_loads(encoding, name, driver):
    text = f'[cell]\r\nname = "станок"\r\n[devices.box]\r\ndriver = "{name}"\r\nport = "p"\r\n'
    text += '[devices.box.channels.f]\r\ninput = 0\r\nrate_hz = 1000\r\nkind = "strain"\r\n'
    config = parse_settings(Config, text.encode(encoding), "c.toml")
    assert (config.cell.name, config.devices["box"].driver) == ("станок", driver)
