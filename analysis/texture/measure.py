"""Surface texture from a stylus trace: from its raw heights to every parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from .bearing import BearingCurve, bearing_curve
from .filters import mean_line, plateau_line, without_form
from .parameters import TEXTURE_PARAMETERS, height_parameters, primary_parameters, roughness_parameters
from .sampling import MIN_POINTS_PER_LENGTH, CutoffChoice, SamplingLengths, Trace

Convention = Literal["iso4287", "iso21920"]
"""ISO 4287 averages Rq, Rsk and Rku over the sampling lengths. ISO 21920 takes them over the whole evaluated length."""

USUAL_LENGTHS = 5
"""The number of sampling lengths that is customarily evaluated."""

_WHOLE_LENGTH_PARAMETERS = ("Rq", "Rsk", "Rku")
"""The parameters in which the two conventions differ."""

_FEW_POINTS_PER_LENGTH = 100
"""A sampling length with fewer points gets a warning that fine roughness is missed."""

_ROUNDING_SHARE = 1e-12
"""A profile lower than this share of the raw heights is only the rounding error of removing the form."""

_UM_PER_MM = 1000


@dataclass(frozen=True)
class Texture:
    """The texture of a surface, as `measure_texture` finds it from one trace."""

    parameters: Mapping[str, float | None]
    """The value for every key of TEXTURE_PARAMETERS. It is None for those that this trace leaves undefined."""

    cutoff_mm: float
    """The cut-off λc, which is also the sampling length."""

    sampling_lengths: int
    """The number of sampling lengths that were evaluated."""

    spare_lengths: int
    """The number of sampling lengths that the trace holds beyond those."""

    warnings: tuple[str, ...]
    """Reasons to doubt the parameters, in words for a user."""

    convention: Convention

    spacing_mm: float
    """The distance between the points of the profiles."""

    evaluated: slice
    """The points of the profiles that the sampling lengths cover."""

    primary_um: FloatArray = field(repr=False, compare=False)
    """The primary profile: the whole trace less its form, after the λs filter if there is one."""

    waviness_um: FloatArray = field(repr=False, compare=False)
    """The waviness profile, which is the mean line of the λc filter."""

    bearing: BearingCurve = field(repr=False, compare=False)
    """The bearing curve of the evaluated roughness."""

    @property
    def roughness_um(self) -> FloatArray:
        """The roughness profile of the whole trace."""
        return self.primary_um - self.waviness_um


def measure_texture(
    heights_um: ArrayLike,
    spacing_mm: float,
    cutoff_mm: float | None = None,
    *,
    form_degree: int = 1,
    short_cutoff_um: float | None = None,
    filtered: bool = False,
    most_lengths: int | None = USUAL_LENGTHS,
    convention: Convention = "iso4287",
    double_gaussian: bool = False,
) -> Texture:
    """Finds the parameters of surface texture from a stylus trace.

    The form is removed by least squares, and a Gaussian filter separates waviness from roughness. The parameters follow
    ISO 4287 and GOST 2789 as secondary sources give them; docs/texture.md defines each one.

    Args:
        heights_um: The heights of evenly spaced points.
        spacing_mm: The distance between the points.
        cutoff_mm: The cut-off λc. By default, the tables of ISO 4288 choose it.
        form_degree: The degree of the polynomial that is removed: 0 for the mean, 1 for a tilt, 2 for an arc.
        short_cutoff_um: The cut-off λs, under which waves are removed as noise. By default, none are.
        filtered: The heights are a roughness profile, filtered at `cutoff_mm`, and are taken as they are.
        most_lengths: The most sampling lengths to evaluate, or None for all that fit.
        convention: With "iso21920", Rq, Rsk and Rku are taken over the whole evaluated length.
        double_gaussian: Suppresses valleys in the filter, for the Rk family alone. It suits plateau surfaces.

    Raises ValueError, in words for a user, if the trace cannot be evaluated.
    """
    heights = np.array(heights_um, float)
    if heights.ndim != 1 or not np.isfinite(heights).all():
        raise ValueError("a trace must be one row of heights, with none missing")
    for size in (spacing_mm, cutoff_mm, short_cutoff_um, most_lengths):
        if size is not None and not 0 < size < math.inf:
            raise ValueError("the spacing, the cut-offs and the number of sampling lengths must be over 0")
    if len(heights) < max(MIN_POINTS_PER_LENGTH, form_degree + 1):
        raise ValueError(f"the trace has {len(heights)} points and holds no sampling length")
    if filtered and cutoff_mm is None:
        raise ValueError("a profile that is already filtered needs the cut-off that it was filtered with")

    trace = Trace(_primary_profile(heights, form_degree, filtered), spacing_mm, filtered, most_lengths)
    choice = trace.choose_cutoff() if cutoff_mm is None else CutoffChoice(cutoff_mm, cutoff_mm)
    cutoff_mm = choice.used_mm
    sampling = trace.sampling_lengths(cutoff_mm)
    if short_cutoff_um:
        trace = _without_short_waves(trace, short_cutoff_um, cutoff_mm)

    waviness = trace.waviness_um(cutoff_mm)
    roughness = trace.primary_um - waviness
    found = _roughness_parameters(roughness, sampling, spacing_mm, convention)
    if not filtered:
        evaluated_waviness = waviness[sampling.points]
        found |= height_parameters("W", evaluated_waviness[np.newaxis] - evaluated_waviness.mean())
        found |= primary_parameters(trace.primary_um, _UM_PER_MM * spacing_mm)

    if double_gaussian:
        roughness = trace.primary_um - plateau_line(trace.primary_um, cutoff_mm / spacing_mm)
    bearing = bearing_curve(roughness[sampling.points])
    found |= bearing.core_parameters()

    return Texture(
        parameters={name: found.get(name) for name in TEXTURE_PARAMETERS},
        cutoff_mm=cutoff_mm,
        sampling_lengths=sampling.count,
        spare_lengths=trace.lengths_that_fit(cutoff_mm) - sampling.count,
        warnings=_warnings(choice, sampling, spacing_mm),
        convention=convention,
        spacing_mm=spacing_mm,
        evaluated=sampling.points,
        primary_um=trace.primary_um,
        waviness_um=waviness,
        bearing=bearing,
    )


def _primary_profile(heights: FloatArray, form_degree: int, is_filtered: bool) -> FloatArray:
    """Removes the form. If only rounding errors are left, they become zeros, as they have no peaks to report."""
    primary = heights if is_filtered else without_form(heights, form_degree)
    if np.ptp(primary) <= _ROUNDING_SHARE * np.abs(heights).max():
        return np.zeros_like(primary)
    return primary


def _without_short_waves(trace: Trace, short_cutoff_um: float, cutoff_mm: float) -> Trace:
    """Applies the λs filter."""
    if short_cutoff_um >= _UM_PER_MM * cutoff_mm:
        raise ValueError(f"λs of {short_cutoff_um:g} µm must be shorter than the cut-off of {cutoff_mm:g} mm")
    short_cutoff_points = short_cutoff_um / _UM_PER_MM / trace.spacing_mm
    return replace(trace, primary_um=mean_line(trace.primary_um, short_cutoff_points))


def _roughness_parameters(
    roughness: FloatArray, sampling: SamplingLengths, spacing_mm: float, convention: Convention
) -> dict[str, float | None]:
    """Returns the parameters of a whole trace's roughness profile, but for the Rk family."""
    evaluated = sampling.points
    found = roughness_parameters(sampling.rows(roughness), _UM_PER_MM * spacing_mm)

    # Rt is there to catch a lone scratch, so it looks at all that the filter has settled on.
    settled_end = max(evaluated.stop, len(roughness) - evaluated.start)
    found["Rt"] = float(np.ptp(roughness[evaluated.start : settled_end]))

    if convention == "iso21920":
        over_whole_length = height_parameters("R", roughness[np.newaxis, evaluated])
        for name in _WHOLE_LENGTH_PARAMETERS:
            found[name] = over_whole_length.get(name)
    return found


def _warnings(choice: CutoffChoice, sampling: SamplingLengths, spacing_mm: float) -> tuple[str, ...]:
    cutoff_mm = choice.used_mm
    warnings = []
    if choice.wanted_mm != cutoff_mm:
        fault = "short" if choice.wanted_mm > cutoff_mm else "sparse"
        warnings.append(f"ISO 4288 asks for a cut-off of {choice.wanted_mm:g} mm, but the trace is too {fault} for it")
    if sampling.count < USUAL_LENGTHS:
        verb = "is" if sampling.count == 1 else "are"
        warnings.append(
            f"only {sampling.count} of the usual five sampling lengths of {cutoff_mm:g} mm {verb} evaluated, "
            "so the results scatter more"
        )
    if cutoff_mm < _FEW_POINTS_PER_LENGTH * spacing_mm:
        warnings.append(f"a sampling length has only {cutoff_mm / spacing_mm:.0f} points, so fine roughness is missed")
    return tuple(warnings)
