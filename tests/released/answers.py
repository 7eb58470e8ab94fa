"""What dopusk answers in a scenario, and how that is compared with the pinned answers."""

import csv
import hashlib
import io
import json
import math
import re
from dataclasses import dataclass, field

import numpy as np

from .folder import RELEASE
from .names import json_names

VARIES = "(varies)"
"""Stands for a value that differs from run to run. Its key must still be there."""

RELATIVE_TOLERANCE = 1e-8
"""Another processor may differ in the last digits, and an iterative fit magnifies that."""

ABSOLUTE_TOLERANCE = 1e-12
"""For differences of nearly equal numbers, such as one less a probability."""

ROUGH_TOLERANCE = 0.3
"""For figures on a processor that rounds otherwise. The far ends of a forecast were seen to move by a fifth."""

ROUNDING_FILE = RELEASE / "figures" / "rounding.txt"

LONGEST_SHORT_LINE = 120


@dataclass
class Answers:
    """The answers of one scenario, by file name. Those of a `.json` file are values, and the others are text."""

    facts: dict = field(default_factory=dict)
    """What has happened. It is pinned for good."""

    figures: dict = field(default_factory=dict)
    """What the models and the texts make of it. It is pinned until a change means to alter it."""

    names: set = field(default_factory=set)
    """The public names that the answers have shown."""

    def note_fields(self, source, value):
        """Adds the keys of a JSON value to the names, and returns the value."""
        self.names |= json_names(source, value)
        return value


def picked(value, *keys):
    return {key: value[key] for key in keys}


def mask(value, *keys):
    """Replaces the values of keys that must be there."""
    for key in keys:
        assert key in value, key
        value[key] = VARIES


def csv_rows(text):
    """Reads CSV text into dicts, with the numbers as numbers."""
    rows = csv.DictReader(io.StringIO(text))
    return [{column: _number_or_text(cell) for column, cell in row.items()} for row in rows]


def _number_or_text(cell):
    try:
        value = json.loads(cell)
    except ValueError:
        return cell
    is_number = isinstance(value, int | float) and math.isfinite(value)
    return value if is_number else cell


def is_same(pinned, found):
    """Two whole numbers must be equal, since they may be times in nanoseconds. A boolean is no number."""
    if _are_real_numbers(pinned, found):
        return math.isclose(pinned, found, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)
    return type(pinned) is type(found) and pinned == found


def is_roughly_same(pinned, found):
    """Lets real numbers differ by `ROUGH_TOLERANCE`, and the numbers within a text by anything."""
    if _are_real_numbers(pinned, found):
        return math.isclose(pinned, found, rel_tol=ROUGH_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)
    if isinstance(pinned, str) and isinstance(found, str):
        return re.split(r"\d[\d.,]*", pinned) == re.split(r"\d[\d.,]*", found)
    return is_same(pinned, found)


def _are_real_numbers(pinned, found):
    return {type(pinned), type(found)} in ({float}, {float, int})


def rounding_digest():
    """Gives a digest of some arithmetic that uses none of dopusk, which tells apart processors that round otherwise."""
    matrix = np.linspace(0.1, 3, 40 * 40).reshape(40, 40) ** 1.7 + np.eye(40)
    results = [np.exp(matrix), np.log(matrix), matrix @ matrix, np.linalg.inv(matrix)]
    return hashlib.sha256(np.array(results).tobytes()).hexdigest()


def rounds_as_pinned():
    return rounding_digest() == ROUNDING_FILE.read_text().strip()


def differences_from_pinned(group, scenario, found, same=is_same):
    """Compares each pinned file of a scenario with its answer in `found`."""
    paths = sorted((RELEASE / group / scenario).iterdir())
    assert [path.name for path in paths] == sorted(found)
    return [line for path in paths for line in differences_from_file(path, found[path.name], same)]


def differences_from_file(path, answer, same=is_same):
    text = path.read_text("utf-8")
    if path.suffix == ".json":
        return list(differences(json.loads(text), answer, path.name, same))
    if path.suffix == ".csv":
        return list(differences(csv_rows(text), csv_rows(answer), path.name, same))
    return list(differences(text.splitlines(), answer.splitlines(), path.name, same))


def differences(pinned, found, place="", same=is_same):
    """Yields a line for each place where `found` is not as pinned. An object may have gained keys."""
    if isinstance(pinned, dict) and isinstance(found, dict):
        for key, value in pinned.items():
            if key in found:
                yield from differences(value, found[key], f"{place}.{key}", same)
            else:
                yield f"{place}.{key} is gone"
    elif isinstance(pinned, list) and isinstance(found, list):
        if len(pinned) != len(found):
            yield f"{place} has {len(found)} items, not {len(pinned)}"
        for index, (pinned_item, found_item) in enumerate(zip(pinned, found, strict=False)):
            yield from differences(pinned_item, found_item, f"{place}[{index}]", same)
    elif not same(pinned, found):
        yield f"{place} is {found!r}, not {pinned!r}"


def write_figures(scenario, figures):
    """Pins figures, with the rounding of the processor that has made them."""
    write_pinned("figures", scenario, figures)
    ROUNDING_FILE.write_text(f"{rounding_digest()}\n")


def write_pinned(group, scenario, answers):
    """Writes each answer that is not as pinned. New keys and the last digits alone leave a file as it is."""
    folder = RELEASE / group / scenario
    folder.mkdir(parents=True, exist_ok=True)
    for name, answer in answers.items():
        path = folder / name
        if not path.exists() or differences_from_file(path, answer):
            text = _readable_json(answer) + "\n" if path.suffix == ".json" else answer
            path.write_text(text, encoding="utf-8")


def _readable_json(value, indent=""):
    """Gives each key of a long object a line, and each item of a long list of objects or texts."""
    one_line = json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if len(one_line) <= LONGEST_SHORT_LINE:
        return one_line
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {_readable_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and isinstance(value[0], dict | str):
        lines = [inner + json.dumps(item, ensure_ascii=False) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return one_line
