"""JSON for the disk, whose names are written out so that renaming a class or a field changes nothing that is stored."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import CoreConfig, SchemaSerializer, SchemaValidator

StoredNames = Mapping[type, str]
"""For each dataclass, the names under which its fields are stored: in the order of the fields, parted by spaces.

A named tuple needs no entry. It is stored as an array, so the order of its fields is what must not change.
"""

_CONFIG = CoreConfig(ser_json_inf_nan="strings")
"""By default an infinity would become null, and could not be read back."""

_T = TypeVar("_T")


class StoredForm(Generic[_T]):
    """Writes and reads values of one type. Every dataclass within that type must be in `names`."""

    def __init__(self, stored_type: Any, names: StoredNames) -> None:
        schema = _with_stored_names(TypeAdapter(stored_type).core_schema, names)
        self._reader = SchemaValidator(schema, _CONFIG)
        self._writer = SchemaSerializer(schema, _CONFIG)

    def encode(self, value: _T) -> bytes:
        """The value as JSON. NumPy's numbers may stand in for Python's."""
        return self._writer.to_json(value, by_alias=True, warnings=False, fallback=np.generic.item)

    def decode(self, data: bytes) -> _T:
        """The value that `encode` was given. Anything else raises `ValueError`."""
        return self._reader.validate_json(data)

    def load(self, parsed: object) -> _T:
        """The same as `decode`, for JSON that has been parsed already."""
        return self._reader.validate_python(parsed)


def _with_stored_names(schema: Any, names: StoredNames) -> Any:
    """A copy of a pydantic schema, in which each field of a dataclass has its stored name as its alias."""
    if isinstance(schema, list):
        return [_with_stored_names(each, names) for each in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {key: _with_stored_names(each, names) for key, each in schema.items()}
    if copy.get("type") == "dataclass":
        copy["config"] = _CONFIG
        _name_fields(copy["cls"], copy["schema"]["fields"], names)
    return copy


def _name_fields(dataclass: type, fields: list[dict[str, Any]], names: StoredNames) -> None:
    stored_names = names.get(dataclass, "").split()
    if len(stored_names) != len(fields):
        raise TypeError(f"{dataclass.__name__} has {len(fields)} fields, but {len(stored_names)} stored names")
    for field, stored_name in zip(fields, stored_names, strict=True):
        if field["name"] != stored_name and field["name"] in stored_names:
            raise TypeError(f"the stored names of {dataclass.__name__} are not in the order of its fields")
        field["validation_alias"] = stored_name
        field["serialization_alias"] = stored_name
