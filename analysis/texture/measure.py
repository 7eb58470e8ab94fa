"""Surface texture from a stylus trace: the cut-off, the stretch to evaluate, and every parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..tolerance import FloatArray
from .bearing import BearingCurve, bearing_curve
from .filters import mean_line, plateau_line, without_form
from .parameters import TEXTURE_PARAMETERS, height_parameters, primary_parameters, roughness_parameters
from .peaks import find_excursions

Convention = Literal["iso4287", "iso21920"]

USUAL_LENGTHS = 5
_CUTOFFS_MM = (0.08, 0.25, 0.8, 2.5, 8.0)
_RA_UP_TO_UM = (0.02, 0.1, 2, 10)
_RSM_UP_TO_MM = (0.04, 0.13, 0.4, 1.3)
_LEAST_POINTS = 10  # in a sampling length
_FEW_POINTS = 100
_SLACK = 0.01  # of a sampling length: instruments stop a point or two short of the nominal travel


@dataclass(frozen=True)
class Texture:
    """`parameters` has every key of TEXTURE_PARAMETERS, with None for those that this trace leaves undefined."""

    parameters: Mapping[str, float | None]
    cutoff_mm: float
    sampling_lengths: int
    spare_lengths: int  # that the trace holds beyond those evaluated
    warnings: tuple[str, ...]
    convention: Convention
    spacing_mm: float
    evaluated: slice  # the points of the sampling lengths
    primary_um: FloatArray = field(repr=False, compare=False)
    waviness_um: FloatArray = field(repr=False, compare=False)
    bearing: BearingCurve = field(repr=False, compare=False)

    @property
    def roughness_um(self) -> FloatArray:
        return self.primary_um - self.waviness_um


@dataclass(frozen=True)
class _Trace:
    primary: FloatArray
    spacing_mm: float
    filtered: bool
    most_lengths: int | None

    def room(self, cutoff_mm: float) -> int:
        """How many sampling lengths fit. The filter needs half a cut-off at each end to settle."""
        return int(len(self.primary) * self.spacing_mm / cutoff_mm + _SLACK) - (not self.filtered)

    def sampling(self, cutoff_mm: float) -> tuple[slice, int]:
        count = min(self.room(cutoff_mm), self.most_lengths or len(self.primary))
        if count < 1:
            raise ValueError(
                f"the trace is {len(self.primary) * self.spacing_mm:.3g} mm long and holds no sampling length: a "
                f"cut-off of {cutoff_mm:g} mm needs {cutoff_mm * (1 if self.filtered else 2):g} mm"
                f"{'' if self.filtered else ', with half a cut-off at each end for the filter'}; "
                "measure a longer trace or choose a shorter cut-off"
            )
        points = round(cutoff_mm / self.spacing_mm)
        if points < _LEAST_POINTS:
            raise ValueError(
                f"points {self.spacing_mm:.3g} mm apart are too sparse for a cut-off of {cutoff_mm:g} mm; "
                "check the unit of the positions, or choose a longer cut-off"
            )
        start = 0 if self.filtered else points // 2
        return slice(start, start + count * min(points, (len(self.primary) - start) // count)), count

    def waviness(self, cutoff_mm: float) -> FloatArray:
        return np.zeros_like(self.primary) if self.filtered else mean_line(self.primary, cutoff_mm / self.spacing_mm)

    def wanted_cutoff(self, cutoff_mm: float) -> float:
        """What ISO 4288's tables ask for, given the roughness at this cut-off: by RSm if periodic, else by Ra."""
        evaluated, count = self.sampling(cutoff_mm)
        roughness = self.primary - self.waviness(cutoff_mm)
        lengths = roughness[evaluated].reshape(count, -1)
        # Over the whole trace, since five lengths of too short a cut-off hold too few feed marks to show a period.
        excursions = find_excursions(roughness, float(np.ptp(lengths, axis=1).mean()))
        if excursions.periodic:
            # Rounded, or a feed of exactly 0.4 mm would fall on either side of the table's limit by chance.
            rsm_mm = float(f"{np.median(excursions.widths) * self.spacing_mm:.2g}")
            return _CUTOFFS_MM[np.searchsorted(_RSM_UP_TO_MM, rsm_mm)]
        return _CUTOFFS_MM[np.searchsorted(_RA_UP_TO_UM, np.abs(lengths).mean())]

    def choose_cutoff(self) -> tuple[float, float]:
        """The cut-off to use and the one that the tables want, found by following them from 0.8 mm."""
        long_enough = [each for each in _CUTOFFS_MM if self.room(each) > 0] or _CUTOFFS_MM[:1]
        usable = [each for each in long_enough if each >= _LEAST_POINTS * self.spacing_mm] or long_enough[-1:]
        tried: list[float] = []
        wanted = 0.8
        while (cutoff := min(max(wanted, usable[0]), usable[-1])) not in tried:
            tried.append(cutoff)
            wanted = self.wanted_cutoff(cutoff)
        if cutoff != tried[-1]:  # two cut-offs point at each other, and the longer hides less
            cutoff = wanted = max(cutoff, tried[-1])
        return cutoff, wanted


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
    """Removes the form, filters by λs (`short_cutoff_um`) and λc (`cutoff_mm`), and evaluates evenly spaced heights.

    Without `cutoff_mm`, ISO 4288's tables choose it. `filtered` heights are a roughness profile, and are taken as they
    are. `most_lengths=None` evaluates every sampling length that fits. `double_gaussian` is for the Rk family alone.
    Raises ValueError, in words for a user, if the trace cannot be evaluated.
    """
    heights = np.array(heights_um, float)
    if heights.ndim != 1 or not np.isfinite(heights).all():
        raise ValueError("a trace must be one row of heights, with none missing")
    if not all(each is None or 0 < each < math.inf for each in (spacing_mm, cutoff_mm, short_cutoff_um, most_lengths)):
        raise ValueError("the spacing, the cut-offs and the number of sampling lengths must be over 0")
    if len(heights) < max(_LEAST_POINTS, form_degree + 1):
        raise ValueError(f"the trace has {len(heights)} points and holds no sampling length")
    if filtered and cutoff_mm is None:
        raise ValueError("a profile that is already filtered needs the cut-off that it was filtered with")

    primary = heights if filtered else without_form(heights, form_degree)
    if np.ptp(primary) <= 1e-12 * np.abs(heights).max():  # rounding errors have no skewness or peaks to report
        primary = np.zeros_like(primary)
    warnings = []
    trace = _Trace(primary, spacing_mm, filtered, most_lengths)
    if cutoff_mm is None:
        cutoff_mm, wanted = trace.choose_cutoff()
        if wanted != cutoff_mm:
            fault = "short" if wanted > cutoff_mm else "sparse"
            warnings.append(f"ISO 4288 asks for a cut-off of {wanted:g} mm, but the trace is too {fault} for it")
    evaluated, count = trace.sampling(cutoff_mm)
    if count < USUAL_LENGTHS:
        warnings.append(
            f"only {count} of the usual five sampling lengths of {cutoff_mm:g} mm "
            f"{'is' if count == 1 else 'are'} evaluated, so the results scatter more"
        )
    if cutoff_mm < _FEW_POINTS * spacing_mm:
        warnings.append(f"a sampling length has only {cutoff_mm / spacing_mm:.0f} points, so fine roughness is missed")
    if short_cutoff_um:
        if short_cutoff_um >= 1000 * cutoff_mm:
            raise ValueError(f"λs of {short_cutoff_um:g} µm must be shorter than the cut-off of {cutoff_mm:g} mm")
        primary = mean_line(primary, short_cutoff_um / 1000 / spacing_mm)

    waviness = np.zeros_like(primary) if filtered else mean_line(primary, cutoff_mm / spacing_mm)
    roughness = (primary - waviness)[evaluated]
    found = roughness_parameters(roughness.reshape(count, -1), 1000 * spacing_mm)
    # Rt is there to catch a lone scratch, so it looks at all that the filter has settled on.
    settled = slice(evaluated.start, max(evaluated.stop, len(primary) - evaluated.start))
    found["Rt"] = float(np.ptp(primary[settled] - waviness[settled]))
    if convention == "iso21920":
        whole = height_parameters("R", roughness[None])
        found |= {name: whole.get(name) for name in ("Rq", "Rsk", "Rku")}
    if not filtered:
        found |= height_parameters("W", waviness[None, evaluated] - waviness[evaluated].mean())
        found |= primary_parameters(primary, 1000 * spacing_mm)
    if double_gaussian:
        roughness = (primary - plateau_line(primary, cutoff_mm / spacing_mm))[evaluated]
    bearing = bearing_curve(roughness)
    found |= bearing.core_parameters()
    parameters = {name: found.get(name) for name in TEXTURE_PARAMETERS}
    spare = trace.room(cutoff_mm) - count
    return Texture(
        parameters,
        cutoff_mm,
        count,
        spare,
        tuple(warnings),
        convention,
        spacing_mm,
        evaluated,
        primary,
        waviness,
        bearing,
    )
