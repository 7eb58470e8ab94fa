"""TOML files checked against pydantic models, with messages that name the line, the key and the fix."""

import logging
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from .errors import InputError, suggest
from .text import decode_text

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, Field(strict=True)]

MOST_SETTINGS_BYTES = 1 << 20

_MOST_ERRORS = 50
_Place = Sequence[str | int]
_KEY = r"""[\w-]+|"[^"]*"|'[^']*'"""
_ASSIGNMENT = re.compile(rf"\s*(?P<table>\[+)?\s*(?P<keys>(?:{_KEY})(?:\s*\.\s*(?:{_KEY}))*)\s*[\]=]")
_ENDLESS_KEY = re.compile(rf"(?:\.[ \t]*+(?>{_KEY})[ \t]*+){{50}}")  # tomllib needs the square of its length in memory

log = logging.getLogger(__name__)


def _check_name(name: str) -> str:
    if not name or name != name.strip() or len(name) > 100 or not name.isprintable() or set(name) & set('/+#\\"'):
        raise ValueError('a name has 1 to 100 characters, no space at its ends and none of / + # \\ "')
    return name


Name = Annotated[str, AfterValidator(_check_name)]
"""Safe in an MQTT topic and as an InfluxDB tag or field."""


def wrong(message: str, *place: str | int) -> PydanticCustomError:
    """An error for a validator to raise, about the key at `place` below the table that it checks."""
    return PydanticCustomError("setting", "{message}", {"message": message, "place": place})


class Settings(BaseModel):
    """A table of a TOML file."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config.get("extra") == "forbid":
            for key in table:
                if key not in cls.model_fields:
                    raise wrong(f"unknown key; {suggest(key, cls.model_fields)}", key)
        return table


_S = TypeVar("_S", bound=Settings)


def parse_settings(model: type[_S], data: bytes, source: str, context: Mapping[str, Any] | None = None) -> _S:
    if len(data) > MOST_SETTINGS_BYTES:
        raise InputError(f"{source}: the file is over the limit of {MOST_SETTINGS_BYTES >> 20} MiB for TOML")
    text = decode_text(data, source, note=lambda note: log.warning("Note: %s: %s.", source, note))
    try:
        return model.model_validate(parse_toml(text, source), context=context)
    except ValidationError as error:
        raise InputError("\n".join(explain(each, text, source) for each in error.errors()[:_MOST_ERRORS])) from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        if not _ENDLESS_KEY.search(text):
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax(str(error), text, source)) from None
    except ValueError:
        raise InputError(f"{source}: a number has too many digits") from None
    except RecursionError:
        pass
    raise InputError(f"{source}: its keys, tables or lists are nested too deeply")


def _explain_syntax(message: str, text: str, source: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message)
    if not found:
        return f"{source}: not valid TOML: {message}"
    line = text.split("\n")[int(found[2]) - 1]
    advice = ""
    if re.search(r"=\s*-?\d+,\d", line):
        advice = "; write numbers with a decimal point"
    elif re.search("[“”«»‘’\u00a0]", line):
        advice = "; use straight quotation marks and plain spaces"
    return f"{source} line {found[2]}: not valid TOML: {found[1]}{advice}"


def explain(error: ErrorDetails, text: str, source: str) -> str:
    place = [key for key in (*error["loc"], *error.get("ctx", {}).get("place", ())) if key != "[key]"]
    if error["type"] == "missing":
        message = "is missing"
    elif error["type"] in ("model_type", "dict_type"):
        message = "should be a table"
    else:
        message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    line = _line_of(place, text)
    where = f"{source} line {line}" if line else source
    return ": ".join(
        filter(None, [where, ".".join(str(key + 1 if isinstance(key, int) else key) for key in place), message])
    )


def _line_of(place: _Place, text: str) -> int | None:
    """The line that defines the key at `place`, or else the nearest table around it."""
    keyed = [at for at, key in enumerate(place) if isinstance(key, str)]
    wanted, entry = [place[at] for at in keyed], place[1] if len(place) > 1 and 1 not in keyed else None
    table: list[str] = []
    best, depth, entries = None, 0, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if not (found := _ASSIGNMENT.match(line)):
            continue
        keys = [key.strip("\"'") for key in re.findall(_KEY, found["keys"])]
        table, path = (keys, keys) if found["table"] else (table, table + keys)
        entries += found["table"] == "[[" and keys == wanted[:1]
        shared = min(len(path), len(wanted))
        if shared > depth and path[:shared] == wanted[:shared] and (entry is None or entries in (0, int(entry) + 1)):
            best, depth = number, shared
    return best
