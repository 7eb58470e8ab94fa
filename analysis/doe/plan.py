"""The plan of an experiment: which settings to machine, and in what order (docs/experiments.md)."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import FloatArray
from ..regression.model import Factor, Form
from .fractions import Fraction

Design = Literal["two-level", "rotatable", "face-centred"]
"""A plan of corner points alone, or one of the two central composite plans, which add points on the axes."""

_MAX_FACTORS = 15
"""Generators have letters for this many factors, and the search for a fraction grows quickly with their number."""

_MAX_RUNS = 10_000
"""A larger plan is refused, as far more than could be machined."""

_RESERVED_NAMES = "run", "point", "replicate", "sample", "place", "new_sample", "runs", "samples"
"""The plan's table and the CNC template use these names for counts, so no factor may have one."""

_COMPOSITE_CENTRE_POINTS = 3
"""The centre points of a composite plan by default. They show the curvature, and their scatter tests the fit."""

_QUADRATIC_RESOLUTION = 5
"""From this resolution on, no interaction of two factors is aliased with a factor or with another such interaction."""

_CODED_DECIMALS = 5
"""Coded levels are shown to this many decimals."""

_RANGE_DIGITS = 4
"""A level is rounded to this many decimal digits of its factor's range, or finer."""


@dataclass(frozen=True)
class PlannedRun:
    """One run of a plan. All its numbers count from 1."""

    run: int
    """Its number in the order of machining."""

    point: int
    """The number of its settings in standard order."""

    replicate: int
    """Which of the runs at that point it is."""

    sample: int
    """The number of the sample on which it is machined."""

    place: int
    """Its number along that sample."""

    settings: dict[str, float]
    """The value of each factor, in its own units."""

    coded: dict[str, float]
    """The value of each factor, on the scale where its range is −1 to +1."""


@dataclass(frozen=True)
class Plan:
    """The plan of an experiment, as `plan_experiment` makes it."""

    design: Design

    runs: tuple[PlannedRun, ...]
    """In the order of machining."""

    runs_per_sample: int | None
    """How many runs fit on one sample, or None if all do."""

    axial_distance: float | None
    """How far the axial points of a composite plan are from the centre, in coded units."""

    generators: list[str]
    """The equations that make the two-level points a fraction, as `ap=vc*feed`. A full plan has none."""

    resolution: int | None
    """The resolution of that fraction, or None for a full plan."""

    aliases: list[list[str]]
    """Each group of effects that the two-level points cannot tell apart."""

    warnings: list[str]
    """Weaknesses of the plan, as sentences for a user."""

    def table(self, responses: Sequence[str] = ()) -> tuple[list[str], list[list[float | str]]]:
        """Returns the header and the rows of a sheet for the plan, with an empty column for each response.

        Raises ValueError if two columns would have the same name.
        """
        factor_names = list(self.runs[0].settings)
        header = ["run", "point", "replicate"]
        if self.runs_per_sample:
            header.append("new_sample")
        header += factor_names
        header += [f"{name}_coded" for name in factor_names]
        header += responses
        _refuse_repeats(header)

        rows = []
        for run in self.runs:
            row: list[float | str] = [run.run, run.point, run.replicate]
            if self.runs_per_sample:
                row.append(int(run.place == 1))
            row += run.settings.values()
            row += run.coded.values()
            row += ["" for _ in responses]
            rows.append(row)
        return header, rows


class _Visit(NamedTuple):
    """A run before it has its place in the order of machining. Both numbers count from 0."""

    point: int
    replicate: int


def plan_experiment(
    factors: Sequence[Factor],
    design: Design = "two-level",
    *,
    corners: int | None = None,
    generators: Sequence[str] = (),
    logarithmic: bool = False,
    replicates: int = 1,
    centre_points: int | None = None,
    runs_per_sample: int | None = None,
    seed: int | None = 0,
) -> Plan:
    """Plans a two-level factorial experiment, a fraction of one, or a central composite experiment.

    Args:
        factors: Up to 15 factors, each with its levels at the coded values −1 and +1.
        design: The composite plans add points on the axes: at ± corners^¼ if rotatable, and at ±1 if face-centred.
        corners: The number of two-level points. Under 2^factors, the fraction with the least aberration is searched.
        generators: Equations that choose a fraction, such as `ap=vc*feed` or `C=-AB`.
        logarithmic: Spaces the levels evenly in the factors' logarithms, as suits a power model.
        replicates: How often every point but the centre is machined.
        centre_points: How often the centre is machined. By default that is 3 in a composite plan, and otherwise 0.
        runs_per_sample: How many runs fit on one sample. By default, all do.
        seed: Seeds the random order of the runs. With None, they stay in standard order.

    Raises ValueError, in words for a user, if there is no such plan.
    """
    _check_factors(factors, logarithmic)
    names = [factor.name for factor in factors]
    fraction = _choose_fraction(names, corners, generators)
    corner_points = fraction.corners()
    if corners and corners != len(corner_points):
        raise ValueError(f"these generators give {len(corner_points)} points, not {corners}")

    axial_distances = {"two-level": None, "rotatable": len(corner_points) ** 0.25, "face-centred": 1.0}
    axial_distance = axial_distances[design]
    if centre_points is None:
        centre_points = _COMPOSITE_CENTRE_POINTS if axial_distance else 0
    coded_points = _coded_points(corner_points, axial_distance)
    visits = _order_of_machining(len(coded_points), replicates, centre_points, seed)

    settings_by_point = [_settings_at(factors, point, logarithmic) for point in coded_points.tolist()]
    runs = []
    for index, visit in enumerate(visits):
        sample, place = divmod(index, runs_per_sample or len(visits))
        coded_values = coded_points[visit.point].round(_CODED_DECIMALS).tolist()
        run = PlannedRun(
            run=index + 1,
            point=visit.point + 1,
            replicate=visit.replicate + 1,
            sample=sample + 1,
            place=place + 1,
            settings=settings_by_point[visit.point],
            coded=dict(zip(names, coded_values, strict=True)),
        )
        runs.append(run)

    resolution = fraction.resolution()
    return Plan(
        design=design,
        runs=tuple(runs),
        runs_per_sample=runs_per_sample,
        axial_distance=axial_distance,
        generators=fraction.equations(),
        resolution=resolution,
        aliases=fraction.aliases(),
        warnings=_warnings(axial_distance, resolution, replicates, centre_points),
    )


def _check_factors(factors: Sequence[Factor], logarithmic: bool) -> None:
    if not 0 < len(factors) <= _MAX_FACTORS:
        raise ValueError(f"a plan has 1 to {_MAX_FACTORS} factors")
    _refuse_repeats([*_RESERVED_NAMES, *(factor.name for factor in factors)])
    for factor in factors:
        if not factor.lowest < factor.highest:
            raise ValueError(f"{factor.name}: the lowest level must be under the highest")
        if logarithmic and factor.lowest <= 0:
            raise ValueError(f"{factor.name}: logarithmic spacing needs levels over 0")


def _refuse_repeats(names: Sequence[str]) -> None:
    """Raises ValueError if two of the names are the same, in any letter case."""
    uses = Counter(name.casefold() for name in names)
    repeated = [name for name in names if uses[name.casefold()] > 1]
    if repeated:
        raise ValueError(f'the plan already uses the name "{repeated[-1]}"; choose another')


def _choose_fraction(names: Sequence[str], corners: int | None, generators: Sequence[str]) -> Fraction:
    if generators:
        return Fraction.given(names, generators)
    if corners:
        return Fraction.best(names, min(corners, _MAX_RUNS))
    return Fraction(tuple(names))


def _coded_points(corner_points: FloatArray, axial_distance: float | None) -> FloatArray:
    """Returns a row for each point in standard order: the corners, then any axial points, and last the centre."""
    factor_count = corner_points.shape[1]
    blocks: list[np.ndarray] = [corner_points]
    if axial_distance:
        axial_points = np.kron(np.eye(factor_count), [[-axial_distance], [axial_distance]])
        blocks.append(axial_points)
    blocks.append(np.zeros(factor_count))
    return np.vstack(blocks) + 0.0  # adding 0 turns −0 into 0


def _order_of_machining(points: int, replicates: int, centre_points: int, seed: int | None) -> list[_Visit]:
    """Lists every run of a plan whose last point is the centre, shuffled unless `seed` is None."""
    centre = points - 1
    run_count = centre * replicates + centre_points
    if not 0 < run_count <= _MAX_RUNS:
        raise ValueError(f"this plan has {run_count} runs, and the limit is {_MAX_RUNS}; take a fraction of it")
    visits = [_Visit(point, replicate) for replicate in range(replicates) for point in range(centre)]
    visits += [_Visit(centre, replicate) for replicate in range(centre_points)]
    if seed is None:
        return visits
    return [visits[index] for index in np.random.default_rng(seed).permutation(run_count)]


def _settings_at(factors: Sequence[Factor], coded_point: Sequence[float], logarithmic: bool) -> dict[str, float]:
    """Turns a coded point into settings. The given levels stay exactly as they are, and the others are rounded."""
    form = Form.full("power" if logarithmic else "linear", factors)
    centres, half_ranges = form.coding()
    settings = {}
    for factor, coded, centre, half_range in zip(factors, coded_point, centres, half_ranges, strict=True):
        value = float(form.natural(centre + coded * half_range))
        if value <= 0 < factor.lowest:
            raise ValueError(
                f"{factor.name}: an axial point falls at {value:.4g}; "
                "narrow the range, or use logarithmic spacing or a face-centred plan"
            )
        if coded == -1:
            settings[factor.name] = factor.lowest
        elif coded == 1:
            settings[factor.name] = factor.highest
        else:
            settings[factor.name] = _rounded_level(value, factor, logarithmic)
    return settings


def _rounded_level(value: float, factor: Factor, logarithmic: bool) -> float:
    """Rounds a level to a ten-thousandth of the factor's range or finer."""
    magnitude = factor.highest - factor.lowest
    if logarithmic:
        magnitude = min(magnitude, value)  # a low level may be far smaller than the range
    decimals = _RANGE_DIGITS - math.floor(math.log10(magnitude))
    return round(value, decimals) + 0.0  # adding 0 turns −0 into 0


def _warnings(axial_distance: float | None, resolution: int | None, replicates: int, centre_points: int) -> list[str]:
    warnings = []
    if axial_distance and axial_distance > 1:
        warnings.append(f"The axial points lie outside the given ranges, at ±{axial_distance:.4g} in coded units.")
    if axial_distance and resolution is not None and resolution < _QUADRATIC_RESOLUTION:
        warnings.append("A quadratic model needs resolution 5 or more to tell its interactions well apart.")
    if replicates == 1 and centre_points < 2:
        warnings.append("No point is repeated, so lack of fit cannot be tested. Add replicates or centre points.")
    return warnings
