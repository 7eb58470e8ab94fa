"""Laying sampling lengths over a trace, and choosing their length, the cut-off, by the tables of ISO 4288."""

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from .filters import mean_line
from .peaks import find_excursions

MIN_POINTS_PER_LENGTH = 10
"""A sampling length with fewer points is refused."""

_CUTOFFS_MM = (0.08, 0.25, 0.8, 2.5, 8.0)
"""The standard cut-offs λc."""

_MAX_RA_UM = (0.02, 0.1, 2, 10)
"""The highest Ra for each cut-off but the last, which takes all that is rougher."""

_MAX_RSM_MM = (0.04, 0.13, 0.4, 1.3)
"""The highest RSm of a periodic profile for each cut-off but the last."""

_FIRST_CUTOFF_MM = 0.8
"""The search for a cut-off starts from the middle of the series."""

_LENGTH_SHORTFALL_SHARE = 0.01
"""A sampling length may be short by this share, since instruments stop a point or two short of the nominal travel."""


@dataclass(frozen=True)
class SamplingLengths:
    """The part of a trace that is evaluated, as equal sampling lengths in a row."""

    points: slice
    """The points of all the sampling lengths together."""

    count: int

    def rows(self, profile: FloatArray) -> FloatArray:
        """Returns the evaluated part of a whole profile, with a row for each sampling length."""
        return profile[self.points].reshape(self.count, -1)


@dataclass(frozen=True)
class CutoffChoice:
    """The outcome of the search for a cut-off."""

    used_mm: float

    wanted_mm: float
    """What the tables ask for. It differs from `used_mm` if the trace is too short or too sparse for it."""


@dataclass(frozen=True)
class Trace:
    """A stylus trace with its form removed."""

    primary_um: FloatArray
    """The heights of the primary profile."""

    spacing_mm: float
    """The distance between its points."""

    is_filtered: bool
    """Whether the instrument has removed the waviness already."""

    max_lengths: int | None
    """The most sampling lengths to evaluate, or None for all that fit."""

    @property
    def length_mm(self) -> float:
        return len(self.primary_um) * self.spacing_mm

    def lengths_that_fit(self, cutoff_mm: float) -> int:
        """Returns how many sampling lengths the trace holds. The filter needs half a cut-off at each end to settle."""
        whole_cutoffs = int(self.length_mm / cutoff_mm + _LENGTH_SHORTFALL_SHARE)
        return whole_cutoffs if self.is_filtered else whole_cutoffs - 1

    def sampling_lengths(self, cutoff_mm: float) -> SamplingLengths:
        """Lays out the sampling lengths, or raises ValueError if the trace is too short or too sparse for one."""
        count = self.lengths_that_fit(cutoff_mm)
        count = min(count, self.max_lengths or len(self.primary_um))
        if count < 1:
            raise ValueError(self._why_too_short(cutoff_mm))
        nominal_points = round(cutoff_mm / self.spacing_mm)
        if nominal_points < MIN_POINTS_PER_LENGTH:
            raise ValueError(
                f"points {self.spacing_mm:.3g} mm apart are too sparse for a cut-off of {cutoff_mm:g} mm; "
                "check the unit of the positions, or choose a longer cut-off"
            )
        start = 0 if self.is_filtered else nominal_points // 2
        available_points = (len(self.primary_um) - start) // count
        points_per_length = min(nominal_points, available_points)
        return SamplingLengths(slice(start, start + count * points_per_length), count)

    def waviness_um(self, cutoff_mm: float) -> FloatArray:
        """Returns the filter's mean line, which is zero for a trace that is already filtered."""
        if self.is_filtered:
            return np.zeros_like(self.primary_um)
        return mean_line(self.primary_um, cutoff_mm / self.spacing_mm)

    def choose_cutoff(self) -> CutoffChoice:
        """Follows ISO 4288's tables from 0.8 mm until they agree with the roughness that the cut-off gives."""
        usable_mm = self._usable_cutoffs_mm()
        tried_mm: list[float] = []
        wanted_mm = _FIRST_CUTOFF_MM
        while True:
            cutoff_mm = min(max(wanted_mm, usable_mm[0]), usable_mm[-1])
            if cutoff_mm in tried_mm:
                break
            tried_mm.append(cutoff_mm)
            wanted_mm = self._cutoff_by_tables_mm(cutoff_mm)

        if cutoff_mm == tried_mm[-1]:
            return CutoffChoice(cutoff_mm, wanted_mm)
        longer_mm = max(cutoff_mm, tried_mm[-1])  # two cut-offs point at each other, and the longer hides less
        return CutoffChoice(longer_mm, longer_mm)

    def _usable_cutoffs_mm(self) -> list[float]:
        """Returns the standard cut-offs that suit the trace's length and spacing, or else the nearest one."""
        short_enough = [cutoff for cutoff in _CUTOFFS_MM if self.lengths_that_fit(cutoff) > 0]
        if not short_enough:
            return [_CUTOFFS_MM[0]]
        usable = [cutoff for cutoff in short_enough if cutoff >= MIN_POINTS_PER_LENGTH * self.spacing_mm]
        if not usable:
            return [short_enough[-1]]
        return usable

    def _cutoff_by_tables_mm(self, trial_cutoff_mm: float) -> float:
        """Returns the cut-off that the roughness at a trial cut-off asks for: by RSm if it is periodic, else by Ra."""
        sampling = self.sampling_lengths(trial_cutoff_mm)
        roughness = self.primary_um - self.waviness_um(trial_cutoff_mm)
        lengths = sampling.rows(roughness)
        rz = float(np.ptp(lengths, axis=1).mean())
        # Over the whole trace, since five lengths of too short a cut-off hold too few feed marks to show a period.
        excursions = find_excursions(roughness, rz)
        if excursions.is_periodic:
            rsm_mm = np.median(excursions.widths) * self.spacing_mm
            # Rounded, or a feed of exactly 0.4 mm would fall on either side of the table's limit by chance.
            rounded_rsm_mm = float(f"{rsm_mm:.2g}")
            return _CUTOFFS_MM[np.searchsorted(_MAX_RSM_MM, rounded_rsm_mm)]
        ra_um = np.abs(lengths).mean()
        return _CUTOFFS_MM[np.searchsorted(_MAX_RA_UM, ra_um)]

    def _why_too_short(self, cutoff_mm: float) -> str:
        if self.is_filtered:
            needed = f"{cutoff_mm:g} mm"
        else:
            needed = f"{2 * cutoff_mm:g} mm, with half a cut-off at each end for the filter"
        return (
            f"the trace is {self.length_mm:.3g} mm long and holds no sampling length: a cut-off of {cutoff_mm:g} mm "
            f"needs {needed}; measure a longer trace or choose a shorter cut-off"
        )
