"""Parameters of surface texture from a stylus's traces."""

from collections.abc import Iterator, Mapping

from ....analysis import Texture, measure_texture
from ....core.records import Condition, Skipped, Trace, stylus_of
from ....drivers.box.stylus import StylusSettings
from ....drivers.channels import is_at_rail
from ...config.parameters import ParameterSettings
from ..alerts import messages
from ..production.readings import Reading


def read_trace(
    trace: Trace, stylus: StylusSettings, parameters: Mapping[str, ParameterSettings]
) -> Iterator[Condition | Skipped | Reading]:
    """The state of the stylus, and a reading for each parameter that is taken from it."""
    sensor = stylus_of(trace.device)
    faults = {
        "clipped": bool(is_at_rail(trace.codes, trace.bits).any()),
        "stuck": bool(trace.codes.min() == trace.codes.max()),
    }
    for fault, is_present in faults.items():
        kind = f"sensor_{fault}"
        yield Condition.saying(trace.time_ns, kind, sensor, is_present, messages.sensor(kind, sensor, is_present))
    flag = next((fault for fault, is_present in faults.items() if is_present), None)

    textures: dict[float | None, Texture | None] = {}  # by cut-off, so that each is filtered once
    for name, settings in parameters.items():
        if settings.stylus != trace.device:
            continue
        cutoff_mm = settings.cutoff_mm
        if cutoff_mm not in textures:
            try:
                textures[cutoff_mm] = measure_texture(stylus.heights_um(trace), trace.step_um / 1000, cutoff_mm)
            except ValueError as error:
                textures[cutoff_mm] = None
                yield Skipped(trace.time_ns, f"{trace.device} trace {trace.number}: {error}")
        texture = textures[cutoff_mm]
        value = texture.parameters[settings.texture or name] if texture else None
        yield Reading(trace.time_ns, name, value, flag)
