"""An MTConnect agent's documents (docs/mtconnect.md). Elements are matched by local name, as namespaces vary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ..core.errors import InputError
from ..core.records import EPOCH
from ..core.text import quoted

MAX_BYTES = 16 << 20
MAX_ELEMENTS = 200_000
MAX_VALUE_LETTERS = 256

_MEASURED = "ACTUAL", "", "COMMANDED", "PROGRAMMED"
ROLES = {
    "part_count": (("PART_COUNT",), ("ALL", "", "COMPLETE", "GOOD")),
    "part_id": (("PART_UNIQUE_ID", "PART_ID"), ("SERIAL_NUMBER", "", "UUID")),
    "tool": (("TOOL_NUMBER", "TOOL_ID"), ("",)),
    "tool_asset": (("TOOL_ASSET_ID",), ("",)),
    "speed": (("ROTARY_VELOCITY", "SPINDLE_SPEED"), _MEASURED),
    "feed": (("PATH_FEEDRATE", "PATH_FEEDRATE_PER_REVOLUTION"), _MEASURED),
    "execution": (("EXECUTION",), ("",)),
}
"""What is read of a machine: the types and the subtypes that will do, the best first."""


class DataItem(NamedTuple):
    id: str
    name: str
    type: str
    subtype: str
    units: str


@dataclass(frozen=True)
class Device:
    name: str
    uuid: str
    items: tuple[DataItem, ...]


@dataclass(frozen=True)
class Probe:
    """The agent's description of itself is not among the `devices`."""

    version: str
    devices: tuple[Device, ...]


class Observation(NamedTuple):
    """A `value` of None is UNAVAILABLE. The time is by the machine's clock, and None if it cannot be read."""

    sequence: int
    time_ns: int | None
    item: str
    value: str | None


@dataclass(frozen=True)
class Streams:
    """The answer to `current` or `sample`, with its samples and events in order of sequence."""

    instance: int
    created_ns: int | None
    buffer_size: int
    next: int
    last: int
    observations: tuple[Observation, ...]


class RefusedError(InputError):
    """The agent has answered with an error document."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(f"the agent refuses with {quoted(code)}: {quoted(text, 200)}")
        self.is_out_of_range = code.replace("_", "").upper() == "OUTOFRANGE"


def read_probe(data: bytes) -> Probe:
    root, header = _document(data, "MTConnectDevices")
    keys = "id", "name", "type", "subType", "units"
    devices = (
        Device(
            device.get("name", ""),
            device.get("uuid", ""),
            tuple(
                DataItem(*(item.get(key, "") for key in keys))
                for item in device.iterfind(".//{*}DataItem")
                if item.get("category") != "CONDITION" and item.get("representation", "VALUE") in ("VALUE", "DISCRETE")
            ),
        )
        for device in root.iterfind("{*}Devices/{*}Device")
        if device.get("name") != "Agent"
    )
    return Probe(header.get("version", ""), tuple(devices))


def read_streams(data: bytes) -> Streams:
    root, header = _document(data, "MTConnectStreams")
    observations = [
        Observation(_whole(each, "sequence"), _time_ns(each.get("timestamp")), each.get("dataItemId", ""), _value(each))
        for group in ("Samples", "Events")
        for each in root.iterfind(f"{{*}}Streams/{{*}}DeviceStream/{{*}}ComponentStream/{{*}}{group}/*")
    ]
    return Streams(
        _whole(header, "instanceId"),
        _time_ns(header.get("creationTime")),
        *(_whole(header, key) for key in ("bufferSize", "nextSequence", "lastSequence")),
        observations=tuple(sorted(observations, key=lambda each: each.sequence)),
    )


def choose_device(probe: Probe, wanted: str | None) -> Device:
    found = [each for each in probe.devices if wanted in (None, each.name, each.uuid)]
    if len(found) != 1:
        problem = f"has no device {quoted(wanted)}" if wanted and not found else f"has {len(found)} devices"
        names = _listed([quoted(each.name) for each in probe.devices])
        raise InputError(f"the agent {problem}" + f"; set device to one of {names}" * bool(names))
    return found[0]


def choose_items(device: Device, wanted: Mapping[str, str]) -> dict[str, DataItem]:
    """The item of each role that the device has. `wanted` gives an id or a name, or "" to do without."""
    chosen, problems = {}, []
    for role, (types, subtypes) in ROLES.items():
        ranks = {
            item: (subtypes.index(item.subtype), types.index(item.type))
            for item in device.items
            if item.type in types and item.subtype in subtypes
        }
        if name := wanted.get(role):
            found = [item for item in device.items if item.id == name]
            found = found or [item for item in device.items if item.name == name]
        else:
            found = [item for item in ranks if ranks[item] == min(ranks.values()) and role not in wanted]
        if len(found) == 1:
            chosen[role] = found[0]
        elif found or name:
            problem = f"{len(found)} items for {role}" if found else f"no item {quoted(name or '')}"
            choices = [quoted(item.id) + f" ({quoted(item.name)})" * bool(item.name) for item in found or ranks]
            problems.append(f"{problem}: set items.{role} to " + _listed([*choices, '"" for none']))
    if problems:
        raise InputError(f"{quoted(device.name)} has {'; and '.join(problems)}")
    if not chosen.keys() & {"part_count", "execution"}:
        raise InputError(f"{quoted(device.name)} reports neither PART_COUNT nor EXECUTION; name them in items")
    return chosen


def quantity_of(role: str, item: DataItem) -> str:
    """The name under which an item's values are recorded. Only a feed has a choice of units."""
    if role != "feed":
        return role
    if item.units == "MILLIMETER/REVOLUTION" or item.type == "PATH_FEEDRATE_PER_REVOLUTION":
        return "feed_mm_rev"
    if item.units in ("", "MILLIMETER/SECOND"):
        return "feed_mm_s"
    raise InputError(f'the feed {quoted(item.id)} is in {quoted(item.units)}; set items.feed to another, or to ""')


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:40]) + ", …" * (len(names) > 40)


def _document(data: bytes, kind: str) -> tuple[Element, Element]:
    if len(data) > MAX_BYTES or data.count(b"<") - data.count(b"</") > MAX_ELEMENTS:
        raise InputError(
            f"the answer is over {MAX_BYTES >> 20} MB or {MAX_ELEMENTS} elements; end the url with the device's name"
        )
    try:
        root = fromstring(data, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("the answer has a DOCTYPE, which no MTConnect agent sends; check the url") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"the answer is not XML ({error}); check the url") from None
    if _name(root) == "MTConnectError":
        errors = [*root.iterfind("{*}Errors/*"), *root.iterfind("{*}Error"), root]
        raise RefusedError(
            errors[0].get("errorCode", _name(errors[0])), " ".join("".join(errors[0].itertext()).split())
        )
    if _name(root) != kind or (header := root.find("{*}Header")) is None:
        raise InputError(f"the answer is {quoted(_name(root))}, not {kind} with a Header; check the url")
    return root, header


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _whole(element: Element, key: str) -> int:
    text = element.get(key, "").strip()
    if not (text.isdecimal() and len(text) <= 20):
        raise InputError(f"the {key} of {quoted(_name(element))} is {quoted(text)}, not a whole number")
    return int(text)


def _time_ns(text: str | None) -> int | None:
    try:
        time = datetime.fromisoformat((text or "").strip())
    except ValueError:
        return None
    return (time.replace(tzinfo=time.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1) * 1000


def _value(element: Element) -> str | None:
    text = (element.text or "").strip()[:MAX_VALUE_LETTERS]
    return None if text.upper() == "UNAVAILABLE" else text
