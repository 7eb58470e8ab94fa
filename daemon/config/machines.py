"""What a config must have for a parameter to be joined to the parts of a machine."""

from collections.abc import Iterator, Mapping

from ...core.errors import suggest
from ...drivers.mtconnect.settings import MtconnectSettings
from ...drivers.settings import DeviceSettings
from .parameters import CONDITIONS, ParameterSettings, Source


def machine_problems(
    settings: ParameterSettings, source: Source, machine: str | None, devices: Mapping[str, DeviceSettings]
) -> Iterator[tuple[str, str]]:
    """Each with the parameter's key that it is about."""
    machines = [name for name, each in devices.items() if isinstance(each, MtconnectSettings) or each.part_columns()]
    if machine not in machines:
        if settings.machine:
            yield (
                f'"{settings.machine}" is no agent and prints no parts; {suggest(settings.machine, machines)}',
                "machine",
            )
        else:
            yield 'needs one device with driver = "mtconnect", or else machine = "NAME" to say whose tool it is', "tool"
        return
    gauges = [each.part_columns() for each in devices.values() if set(each.part_columns()) & set(source.columns)]
    own, printed = [column for columns in gauges for column in columns], devices[machine].part_columns()
    if settings.join_on and settings.join_on not in own:
        yield f'the measurement has no column "{settings.join_on}"; {suggest(settings.join_on, own)}', "join_on"
    for factor in settings.factors:
        if factor not in (known := [*(printed or CONDITIONS), *own]):
            yield f'neither {machine} nor the measurement has "{factor}"; {suggest(factor, known)}', "factors"
    needed = {"usage": settings.usage, "reset_on": settings.reset_on}
    if printed:
        needed |= {"join_on": settings.join_on, "tool": settings.tool and "tool"}
    for key, column in needed.items():
        if column and not printed:
            yield f"is not used with an agent: {machine} counts the parts and names the edges; leave it out", key
        elif column and column not in printed:
            yield f'{machine} has no column "{column}"; {suggest(column, printed)}', key
