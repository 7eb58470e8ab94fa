"""Which settings to machine, and in what order."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..regression.model import Factor, Form
from .fractions import Fraction

Design = Literal["two-level", "rotatable", "face-centred"]

_MOST_FACTORS = 15
_MOST_RUNS = 10_000
_COUNTS = "run", "point", "replicate", "sample", "place", "new_sample", "runs", "samples"


@dataclass(frozen=True)
class PlannedRun:
    """`run` counts in the order of machining and `point` in standard order; `place` counts along one `sample`."""

    run: int
    point: int
    replicate: int
    sample: int
    place: int
    settings: dict[str, float]
    coded: dict[str, float]


@dataclass(frozen=True)
class Plan:
    """The generators, resolution and aliases are those of the two-level points."""

    design: Design
    runs: tuple[PlannedRun, ...]
    runs_per_sample: int | None
    axial_distance: float | None
    generators: list[str]
    resolution: int | None
    aliases: list[list[str]]
    warnings: list[str]

    def table(self, responses: Sequence[str] = ()) -> tuple[list[str], list[list[float | str]]]:
        """The header and rows of a sheet, with an empty column for each response."""
        names, marks = list(self.runs[0].settings), ["new_sample"] if self.runs_per_sample else []
        header = ["run", "point", "replicate", *marks, *names, *(f"{name}_coded" for name in names), *responses]
        _refuse_repeats(header)
        rows = [
            [each.run, each.point, each.replicate, *(int(each.place == 1) for _ in marks)]
            + [*each.settings.values(), *each.coded.values()]
            + [""] * len(responses)
            for each in self.runs
        ]
        return header, rows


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
    """Each factor's range is coded −1 to +1, evenly in its logarithm if `logarithmic`.

    `corners` or `generators` choose a fraction. A central composite plan adds points on the axes, at corners^¼ if
    rotatable and at 1 if face-centred, and by default three centre points. Every point but the centre is machined
    `replicates` times. With `seed` None the runs stay in standard order.
    """
    names = [each.name for each in factors]
    _check_factors(factors, logarithmic)
    if generators:
        fraction = Fraction.given(names, generators)
    else:
        fraction = Fraction.best(names, min(corners, _MOST_RUNS)) if corners else Fraction(tuple(names))
    cube = fraction.corners()
    if corners and corners != len(cube):
        raise ValueError(f"these generators give {len(cube)} points, not {corners}")
    axial = {"two-level": None, "rotatable": len(cube) ** 0.25, "face-centred": 1.0}[design]
    star = np.kron(np.eye(len(names)), [[-axial], [axial]]) if axial else cube[:0]
    coded = np.vstack([cube, star, np.zeros(len(names))]) + 0.0  # no negative zeros
    centre_points = (3 if axial else 0) if centre_points is None else centre_points
    if not 0 < (count := (len(coded) - 1) * replicates + centre_points) <= _MOST_RUNS:
        raise ValueError(f"this plan has {count} runs, and the limit is {_MOST_RUNS}; take a fraction of it")
    order = [(point, replicate) for replicate in range(replicates) for point in range(len(coded) - 1)]
    order += [(len(coded) - 1, replicate) for replicate in range(centre_points)]
    if seed is not None:
        order = [order[at] for at in np.random.default_rng(seed).permutation(count)]

    levels = [_settings(factors, point, logarithmic) for point in coded.tolist()]
    runs = []
    for at, (point, replicate) in enumerate(order):
        sample, place = divmod(at, runs_per_sample or count)
        codes = dict(zip(names, coded[point].round(5).tolist(), strict=True))
        runs.append(PlannedRun(at + 1, point + 1, replicate + 1, sample + 1, place + 1, levels[point], codes))

    resolution, warnings = fraction.resolution(), []
    if axial and axial > 1:
        warnings.append(f"The axial points lie outside the given ranges, at ±{axial:.4g} in coded units.")
    if axial and (resolution or 5) < 5:
        warnings.append("A quadratic model needs resolution 5 or more to tell its interactions well apart.")
    if replicates == 1 and centre_points < 2:
        warnings.append("No point is repeated, so lack of fit cannot be tested. Add replicates or centre points.")
    aliases = fraction.aliases()
    return Plan(design, tuple(runs), runs_per_sample, axial, fraction.equations(), resolution, aliases, warnings)


def _check_factors(factors: Sequence[Factor], logarithmic: bool) -> None:
    if not 0 < len(factors) <= _MOST_FACTORS:
        raise ValueError(f"a plan has 1 to {_MOST_FACTORS} factors")
    _refuse_repeats([*_COUNTS, *(each.name for each in factors)])
    for each in factors:
        if not each.lowest < each.highest:
            raise ValueError(f"{each.name}: the lowest level must be under the highest")
        if logarithmic and each.lowest <= 0:
            raise ValueError(f"{each.name}: logarithmic spacing needs levels over 0")


def _refuse_repeats(names: Sequence[str]) -> None:
    folded = Counter(name.casefold() for name in names)
    if repeated := [name for name in names if folded[name.casefold()] > 1]:
        raise ValueError(f'the plan already uses the name "{repeated[-1]}"; choose another')


def _settings(factors: Sequence[Factor], point: Sequence[float], logarithmic: bool) -> dict[str, float]:
    """The given levels stay as they are, and the others are rounded to a ten-thousandth of the range or finer."""
    form, settings = Form.full("power" if logarithmic else "linear", factors), {}
    for factor, code, centre, half in zip(factors, point, *form.coding(), strict=True):
        value = float(form.natural(centre + code * half))
        if value <= 0 < factor.lowest:
            raise ValueError(
                f"{factor.name}: an axial point falls at {value:.4g}; "
                "narrow the range, or use logarithmic spacing or a face-centred plan"
            )
        size = min(factor.highest - factor.lowest, value if logarithmic else math.inf)
        rounded = round(value, 4 - math.floor(math.log10(size))) + 0.0
        settings[factor.name] = {-1.0: factor.lowest, 1.0: factor.highest}.get(code, rounded)
    return settings
