import pytest
from pydantic import Field

from dopusk.core.errors import InputError
from dopusk.core.settings import Name, Number, Positive, Settings, parse_settings


class Parameter(Settings):
    upper: Number
    horizon: Positive = 30


class Config(Settings):
    parameters: dict[Name, Parameter] = Field(default_factory=dict)


def complaint(text):
    with pytest.raises(InputError) as caught:
        parse_settings(Config, text.encode(), "cell.toml")
    return str(caught.value)


def test_a_file_from_notepad_is_read():
    config = parse_settings(Config, '[parameters."Ø 20"]\r\nupper = 20\r\n'.encode("utf-8-sig"), "cell.toml")
    assert config.parameters == {"Ø 20": Parameter(upper=20.0, horizon=30)}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("uper = 1", 'line 4: parameters.d.uper: unknown key; did you mean "upper"?'),
        ("zzz = 1", "line 4: parameters.d.zzz: unknown key; known: upper, horizon"),
        ("", "line 3: parameters.d.upper: is missing"),
        ('upper = "1"', "line 4: parameters.d.upper: should be a valid number"),
        ("upper = true", "line 4: parameters.d.upper: should be a valid number"),
        ("upper = nan", "line 4: parameters.d.upper: should be a finite number"),
        ("upper = 1\nhorizon = 0", "line 5: parameters.d.horizon: should be greater than 0"),
    ],
)
def test_a_wrong_key_is_named_with_its_line(line, message):
    assert complaint(f"[parameters.other]\nupper = 1\n[parameters.d]\n{line}\n") == f"cell.toml {message}"


@pytest.mark.parametrize(
    ("text", "begins", "ends"),
    [
        ("\nupper = 19,98\n", "cell.toml line 2: not valid TOML", "write numbers with a decimal point"),
        ("name = “a”\n", "cell.toml line 1: not valid TOML", "use straight quotation marks and plain spaces"),
        ("name = [", "cell.toml: not valid TOML", "(at end of document)"),
        ("parameters = 1", "cell.toml line 1: parameters", "should be a table"),
        ('[parameters."a/b"]\nupper = 1', "cell.toml line 1: parameters.a/b: a name has", 'none of / + # \\ "'),
    ],
)
def test_other_mistakes_say_what_to_do(text, begins, ends):
    message = complaint(text)
    assert message.startswith(begins)
    assert message.endswith(ends)


def test_each_wrong_table_gets_a_line():
    assert complaint("[parameters.a]\n[parameters.b]\n").splitlines() == [
        "cell.toml line 1: parameters.a.upper: is missing",
        "cell.toml line 2: parameters.b.upper: is missing",
    ]
