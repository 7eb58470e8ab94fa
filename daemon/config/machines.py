"""The checks of a parameter that is joined to the parts of a machine.

A machine is an MTConnect agent, or a device that prints a row for each part that it makes.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...core.errors import suggest
from ...drivers.mtconnect.settings import MtconnectSettings
from ...drivers.settings import DeviceSettings
from .parameters import CONDITIONS, ParameterSettings, Source


class KeyProblem(NamedTuple):
    """Something that is wrong with one key of a parameter."""

    message: str
    key: str


def machine_problems(
    settings: ParameterSettings, source: Source, machine: str | None, devices: Mapping[str, DeviceSettings]
) -> Iterator[KeyProblem]:
    """Finds what keeps a parameter from being joined to the parts of `machine`."""
    machines = [name for name, each in devices.items() if isinstance(each, MtconnectSettings) or each.part_columns()]
    if machine is None or machine not in machines:
        yield _missing_machine(settings, machines)
        return

    gauge_columns = _gauge_columns(source, devices)
    if settings.join_on and settings.join_on not in gauge_columns:
        advice = suggest(settings.join_on, gauge_columns)
        yield KeyProblem(f'the measurement has no column "{settings.join_on}"; {advice}', "join_on")

    machine_columns = devices[machine].part_columns()  # an agent has none
    known_factors = [*(machine_columns or CONDITIONS), *gauge_columns]
    for factor in settings.factors:
        if factor not in known_factors:
            advice = suggest(factor, known_factors)
            yield KeyProblem(f'neither {machine} nor the measurement has "{factor}"; {advice}', "factors")

    if machine_columns:
        yield from _missing_columns(settings, machine, machine_columns)
    else:
        yield from _keys_unused_with_agent(settings, machine)


def _missing_machine(settings: ParameterSettings, machines: Sequence[str]) -> KeyProblem:
    if settings.machine:
        advice = suggest(settings.machine, machines)
        return KeyProblem(f'"{settings.machine}" is no agent and prints no parts; {advice}', "machine")
    message = 'needs one device with driver = "mtconnect", or else machine = "NAME" to say whose tool it is'
    return KeyProblem(message, "tool")


def _gauge_columns(source: Source, devices: Mapping[str, DeviceSettings]) -> list[str]:
    """Lists all columns of the devices from which the parameter is read."""
    columns: list[str] = []
    for device in devices.values():
        if any(column in source.columns for column in device.part_columns()):
            columns += device.part_columns()
    return columns


def _missing_columns(settings: ParameterSettings, machine: str, columns: Sequence[str]) -> Iterator[KeyProblem]:
    """A machine that prints its parts must print each column that the parameter needs."""
    needed = {"usage": settings.usage, "reset_on": settings.reset_on, "join_on": settings.join_on}
    if settings.tool:
        needed["tool"] = "tool"
    for key, column in needed.items():
        if column and column not in columns:
            yield KeyProblem(f'{machine} has no column "{column}"; {suggest(column, columns)}', key)


def _keys_unused_with_agent(settings: ParameterSettings, agent: str) -> Iterator[KeyProblem]:
    message = f"is not used with an agent: {agent} counts the parts and names the edges; leave it out"
    for key in "usage", "reset_on":
        if getattr(settings, key):
            yield KeyProblem(message, key)
