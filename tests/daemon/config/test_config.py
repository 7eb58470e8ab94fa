"""Reading a config, and what is said about a wrong one."""

import re
from importlib import resources

import pytest

from dopusk.core.errors import InputError
from dopusk.daemon.config.model import Config, load_config
from dopusk.daemon.config.secrets import read_secret

CONFIG = """\
[cell]
name = "lathe-1"
data_dir = "data"

[devices.gauge]
driver = "lines"
port = "/dev/ttyUSB0"
columns = ["tool", "part", "diameter"]

[parameters.diameter]
lower = 19.98
upper = 20.02
usage = "part"

[influx]
url = "http://127.0.0.1:8086"
bucket = "shop"
"""
BOX = '[devices.{0}]\ndriver = "api1"\nport = "{0}"\nchannels.{1} = {{ input = 0, kind = "strain", rate_hz = 100 }}\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "cell.toml").write_text(text)
        return load_config(tmp_path / "cell.toml", live=True)

    return load


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("upper =", "uper =", 'line 12: parameters.diameter.uper: unknown key; did you mean "upper"?'),
        ("columns =", "colums =", 'line 8: devices.gauge.colums: unknown key; did you mean "columns"?'),
        ("[influx]", "[influxdb]", 'line 15: influxdb: unknown key; did you mean "influx"?'),
        ('"lines"', '"line"', 'line 6: devices.gauge.driver: there is no driver "line"; did you mean "lines"?'),
        ('port = "/dev/ttyUSB0"', "", "line 5: devices.gauge.port: is missing"),
        ("19.98", "20.5", "line 11: parameters.diameter.lower: must be under upper, which is 20.02"),
        ("lower = 19.98\nupper = 20.02", "", "line 10: parameters.diameter: needs a limit: lower, upper or both"),
        ('usage = "part"', "p_min = 95", "line 13: parameters.diameter.p_min: should be less than 1"),
        ('usage = "part"', 'usage = "prat"', 'line 13: parameters.diameter.usage: no device has a column "prat"'),
        ('usage = "part"', 'channel = "fz"', 'line 13: parameters.diameter.channel: no device has a channel "fz"'),
        ("http://127", "127", "line 16: influx.url: should be http://HOST:PORT or https://HOST:PORT"),
        ("[influx]", BOX.format("a", "f") + BOX.format("b", "g") + "[influx]", "devices.a: needs serial_number"),
    ],
)
def test_a_mistake_gets_one_message_with_its_place(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load(CONFIG.replace(old, new))
    assert "\n" not in str(raised.value)


def test_a_password_in_a_url_is_refused_without_being_shown(load):
    with pytest.raises(InputError, match="use user and password_file") as raised:
        load(CONFIG.replace("http://", "http://admin:hunter2@"))
    assert "hunter2" not in str(raised.value)


def test_paths_are_relative_to_the_file_and_may_name_a_variable(load, tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "token").write_bytes(b"s3cret\r\n")
    config = load(CONFIG + 'token_file = "$CREDENTIALS_DIRECTORY/token"')
    assert config.cell.data_dir == tmp_path / "data"
    assert read_secret(config.influx.token_file) == "s3cret"


EXAMPLES = [path for path in resources.files("dopusk.config").iterdir() if path.name.startswith("cell-")]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_loads_and_is_the_same_after_being_recorded(path):
    config = load_config(path, live=True)
    recorded = Config.model_validate(config.model_dump(mode="json", exclude_none=True))
    assert recorded.model_dump() == config.model_dump()


def test_the_language_is_any_that_has_a_catalogue(monkeypatch):
    tables = {"cell": {"name": "lathe", "language": "de"}}
    with pytest.raises(ValueError, match="should be 'en' or 'ru'"):
        Config.model_validate(tables)
    assert Config.model_validate(tables, context={"recorded": True}).cell.language == "de"
    monkeypatch.setattr("dopusk.daemon.config.sections.languages", lambda: ("en", "de", "ru"))
    assert Config.model_validate(tables).cell.language == "de"
