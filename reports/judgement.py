"""A judgement of an experiment: its verdict, probabilities, margins and curves of P against δ."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from plotly.graph_objects import Figure

from ..analysis import Judgement, Requirement, Study, delta_curves
from ..analysis.doe.scatter import Observed, Setting, draw
from .figures import add_mark, chance_figure
from .page import Block, Heading, Rows
from .summaries.judgements import judgement_method, judgement_table
from .theme import DASHES
from .verdict import Finding, State, against, chance, limits, margin

_LEAST_DOF, _LEAST_DOF_UNEXPLAINED = 3, 10


def judgement_findings(
    study: Study, settings: Mapping[str, Setting], judgement: Judgement, unusable: Sequence[str]
) -> Iterator[Finding]:
    """A doubt about a model passes down a chain, to the parameters that have it as a factor."""
    rng, doubts = np.random.default_rng(0), {}
    usual = {name: float(np.median(draw(setting, rng, 1001))) for name, setting in settings.items()}
    usual |= {name: each.median for name, each in judgement.parameters.items()}
    for each in study.in_order():
        name, outlook = each.name, judgement.parameters[each.name]
        inherited = (
            f"it depends on {one.name}, which is not known well" for one in each.factors if doubts.get(one.name)
        )
        beyond = _extrapolation(each, usual)
        doubts[name] = doubt = beyond or _weakness(each, name in unusable) or next(inherited, None)
        if not (each.tolerance and (found := outlook.chance)):
            continue
        if doubt and (beyond or outlook.median in each.tolerance):
            yield Finding(State.UNKNOWN, f"{name}: P = {chance(found.probability)} cannot be relied on: {doubt}.", name)
        else:
            reason = f"{name}: the probability of a part in tolerance ({limits(each.tolerance)}) is "
            yield Finding(
                State.GOOD if found.meets else State.BAD, f"{reason}{against(found.probability, each.p_min)}.", name
            )
    if (joint := judgement.joint).p_min and not any(doubts.values()):
        reason = f"The probability of meeting every tolerance at once is {against(joint.probability, joint.p_min)}."
        yield Finding(State.GOOD if joint.meets else State.BAD, reason)
    yield from (Finding(State.CAUTION, warning) for warning in judgement.warnings)


def _extrapolation(requirement: Requirement, usual: Mapping[str, float]) -> str | None:
    outside = [each.name for each in requirement.factors if not each.lowest <= usual[each.name] <= each.highest]
    return f"the experiment did not test this setting of {', '.join(outside)}" if outside else None


def _weakness(requirement: Requirement, is_unusable: bool) -> str | None:
    """Factors that explain nothing leave the runs' own scatter to go by, which takes more runs."""
    model = requirement.model
    if not model.residual_sd:
        return "the runs show no scatter at all, which measurements always have"
    if model.dof < (_LEAST_DOF_UNEXPLAINED if is_unusable else _LEAST_DOF):
        return f"{'there is no usable model, and ' * is_unusable}the runs are too few to know the scatter"
    return None


def judgement_blocks(study: Study, settings: Mapping[str, Setting], judgement: Judgement) -> list[Block]:
    header, rows = judgement_table(study, judgement)
    for each, row in zip(study.requirements, rows, strict=False):
        outlook = judgement.parameters[each.name]
        row += [margin(each.tolerance, outlook.p05, outlook.p95)] if each.tolerance else []
    factors = [
        [name, _setting(settings[name]), f"{low:g} to {high:g}"] for name, (low, high) in study.tested_ranges().items()
    ]
    return [
        Heading("Probabilities and margins"),
        Rows([*header, "margin K"], rows),
        " ".join(
            [
                "K is the allowed value over the worse end of 90 % of parts, and must stay over 1.",
                *judgement_method(judgement),
            ]
        ),
        Rows(["factor", "judged at", "tested"], factors, "Settings"),
        *(_delta_figure(study, each) for each in study.requirements),
    ]


def _setting(setting: Setting) -> str:
    if isinstance(setting, int | float):
        return f"{setting:.6g}"
    if isinstance(setting, Observed):
        return f"{len(setting.values)} observed values, {min(setting.values):g} to {max(setting.values):g}"
    return f"{type(setting).__name__.lower()}: " + ", ".join(f"{key} {value:g}" for key, value in vars(setting).items())


def _delta_figure(study: Study, requirement: Requirement) -> Figure:
    centre, tolerance = "nominal" if requirement.nominal else "median", requirement.tolerance
    title = f"P against δ: the probability that {requirement.name} is within ± δ of its {centre}"
    drawn = chance_figure(title, f"δ, as a share of the {centre}", requirement.p_min)
    for curve, dash in zip(delta_curves(study, requirement), DASHES, strict=False):
        settings = ", ".join(f"{name} {value:.4g}" for name, value in curve.settings.items())
        name = f"{curve.level} levels ({settings}), around {curve.around:.5g}"
        drawn.add_scatter(x=curve.deltas, y=curve.probabilities, name=name, mode="lines", line_dash=dash)
    if requirement.nominal and tolerance and math.isfinite(width := tolerance.upper - tolerance.lower):
        add_mark(drawn, width / 2 / abs(requirement.nominal), "tolerance")
    return drawn
