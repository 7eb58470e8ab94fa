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
    name = stylus_of(trace.device)
    faults = {"clipped": is_at_rail(trace.codes, trace.bits).any(), "stuck": trace.codes.min() == trace.codes.max()}
    for fault, present in faults.items():
        kind = f"sensor_{fault}"
        yield Condition(trace.time_ns, kind, name, bool(present), *messages.sensor(kind, name, bool(present)))
    flag = next((fault for fault, present in faults.items() if present), None)
    textures: dict[float | None, Texture | None] = {}
    for parameter, settings in parameters.items():
        if settings.stylus != trace.device:
            continue
        if (cutoff_mm := settings.cutoff_mm) not in textures:
            try:
                textures[cutoff_mm] = measure_texture(stylus.heights_um(trace), trace.step_um / 1000, cutoff_mm)
            except ValueError as error:
                textures[cutoff_mm] = None
                yield Skipped(trace.time_ns, f"{trace.device} trace {trace.number}: {error}")
        texture = textures[cutoff_mm]
        yield Reading(trace.time_ns, parameter, texture and texture.parameters[settings.texture or parameter], flag)
