"""The judgement of an experiment on a page: its verdict, probabilities, margins and curves of P against δ."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..analysis import Judgement, Requirement, Study, delta_curves
from ..analysis.doe.scatter import LogNormal, Observed, Setting, Uniform, draw
from ..analysis.prognostics.drift import Normal
from ..core.translation import Text, _, joined, pgettext, verbatim
from .blocks import Block, Heading, Rows
from .chart import Chart
from .figures import probability_chart
from .formatting import limits, margin, rounded_probability, significant, value_range
from .summaries.judgements import method_sentences, probability_table
from .theme import DASHES
from .verdict import Finding, State, against_p_min

_LEAST_DOF = 3
"""With fewer degrees of freedom, the scatter is too poorly known for a probability to be relied on."""

_LEAST_DOF_WITHOUT_MODEL = 10
"""Factors that explain nothing leave only the runs' own scatter to go by, which takes more runs."""

_DRAWS_FOR_MEDIAN = 1001
"""A random setting's median only has to tell whether it lies in the tested range, so a small sample will do."""

_LEVEL_NAMES = {
    "lowest": pgettext("legend", "lowest levels"),
    "middle": pgettext("legend", "middle levels"),
    "highest": pgettext("legend", "highest levels"),
}


@dataclass(frozen=True)
class JudgedStudy:
    """A study, the settings of its factors, and the judgement at those settings."""

    study: Study
    settings: Mapping[str, Setting]
    judgement: Judgement


def judgement_findings(judged: JudgedStudy, unusable: Collection[str]) -> Iterator[Finding]:
    """Finds what counts towards an experiment's verdict. `unusable` names the parameters with no usable model.

    A doubt about a model passes down a chain of operations, to the parameters that have it as a factor.
    """
    judgement = judged.judgement
    medians = _medians(judged)
    doubted: set[str] = set()
    for requirement in judged.study.in_order():
        extrapolation = _extrapolation(requirement, medians)
        doubt = extrapolation or _weakness(requirement, unusable) or _inherited_doubt(requirement, doubted)
        if doubt:
            doubted.add(requirement.name)
        finding = _requirement_finding(requirement, judgement, doubt, is_extrapolated=extrapolation is not None)
        if finding:
            yield finding

    joint = judgement.joint
    if joint.p_min and not doubted:
        reason = _(
            "The probability of meeting every tolerance at once is {probability}.",
            probability=against_p_min(joint.probability, joint.p_min),
        )
        yield Finding(State.GOOD if joint.meets else State.BAD, reason)
    for warning in judgement.warnings:
        yield Finding(State.CAUTION, verbatim(warning))


def _requirement_finding(
    requirement: Requirement, judgement: Judgement, doubt: Text | None, is_extrapolated: bool
) -> Finding | None:
    """Judges one parameter, if it has a tolerance.

    A doubt about the scatter does not excuse a median that is out of tolerance. One about the setting does, since
    the median is then a guess too.
    """
    name = requirement.name
    tolerance = requirement.tolerance
    outlook = judgement.parameters[name]
    if not tolerance or not outlook.chance:
        return None
    probability = outlook.chance.probability
    if doubt and (is_extrapolated or outlook.median in tolerance):
        reason = _(
            "{name}: P = {probability} cannot be relied on: {doubt}.",
            name=name,
            probability=rounded_probability(probability),
            doubt=doubt,
        )
        return Finding(State.UNKNOWN, reason, name)
    reason = _(
        "{name}: the probability of a part in tolerance ({limits}) is {probability}.",
        name=name,
        limits=limits(tolerance),
        probability=against_p_min(probability, requirement.p_min),
    )
    return Finding(State.GOOD if outlook.chance.meets else State.BAD, reason, name)


def _medians(judged: JudgedStudy) -> dict[str, float]:
    """Gives the median of each setting and of each parameter, since either may be a factor of a model."""
    rng = np.random.default_rng(0)
    medians = {}
    for name, setting in judged.settings.items():
        medians[name] = float(np.median(draw(setting, rng, _DRAWS_FOR_MEDIAN)))
    for name, outlook in judged.judgement.parameters.items():
        medians[name] = outlook.median
    return medians


def _extrapolation(requirement: Requirement, medians: Mapping[str, float]) -> Text | None:
    """Names the factors that mostly lie outside the range in which the model was fitted, if there are any."""
    untested = [each.name for each in requirement.factors if not each.lowest <= medians[each.name] <= each.highest]
    if not untested:
        return None
    return _("the experiment did not test this setting of {factors}", factors=", ".join(untested))


def _weakness(requirement: Requirement, unusable: Collection[str]) -> Text | None:
    """Says why the scatter about a model is not known well, if it is not."""
    model = requirement.model
    if not model.residual_sd:
        return _("the runs show no scatter at all, which measurements always have")
    if requirement.name in unusable and model.dof < _LEAST_DOF_WITHOUT_MODEL:
        return _("there is no usable model, and the runs are too few to know the scatter")
    if model.dof < _LEAST_DOF:
        return _("the runs are too few to know the scatter")
    return None


def _inherited_doubt(requirement: Requirement, doubted: Collection[str]) -> Text | None:
    for factor in requirement.factors:
        if factor.name in doubted:
            return _("it depends on {parameter}, which is not known well", parameter=factor.name)
    return None


def judgement_blocks(judged: JudgedStudy) -> list[Block]:
    """Makes the section with the probabilities, the settings that they hold for, and each curve of P against δ."""
    about_margin = _("K is the allowed value over the worse end of 90 % of parts, and must stay over 1.")
    return [
        Heading(pgettext("heading", "Probabilities and margins")),
        _margins_table(judged),
        joined(" ", [about_margin, *method_sentences(judged.judgement)]),
        _settings_table(judged),
        *(_delta_chart(judged.study, requirement) for requirement in judged.study.requirements),
    ]


def _margins_table(judged: JudgedStudy) -> Rows:
    """Adds each parameter's reliability margin to the table of probabilities, whose rows begin with the parameters."""
    table = probability_table(judged.study, judged.judgement)
    rows = [list(row) for row in table.rows]
    for requirement, row in zip(judged.study.requirements, rows, strict=False):
        if requirement.tolerance:
            outlook = judged.judgement.parameters[requirement.name]
            row.append(margin(requirement.tolerance, outlook.p05, outlook.p95))
    return Rows([*table.header, pgettext("column", "margin K")], rows)


def _settings_table(judged: JudgedStudy) -> Rows:
    rows = []
    for name, (lowest, highest) in judged.study.tested_ranges().items():
        rows.append([name, _setting_description(judged.settings[name]), value_range(lowest, highest)])
    header = [pgettext("column", "factor"), pgettext("column", "judged at"), pgettext("column", "tested")]
    return Rows(header, rows, pgettext("factors", "Settings"))


def _setting_description(setting: Setting) -> Text:
    match setting:
        case Normal(mean, sd):
            return _("normal: mean {mean:g}, sd {sd:g}", mean=mean, sd=sd)
        case Uniform(lowest, highest):
            return _("uniform: lowest {lowest:g}, highest {highest:g}", lowest=lowest, highest=highest)
        case LogNormal(median, sigma):
            return _("lognormal: median {median:g}, sigma {sigma:g}", median=median, sigma=sigma)
        case Observed(values):
            return _("{count} observed values, {range}", count=len(values), range=value_range(min(values), max(values)))
    return significant(setting, 6)


def _delta_chart(study: Study, requirement: Requirement) -> Chart:
    """Draws the probability that a parameter is within ± δ of its nominal or median, at three levels of the factors."""
    name = requirement.name
    if requirement.nominal:
        title = _("P against δ: the probability that {name} is within ± δ of its nominal", name=name)
        x_title = pgettext("axis", "δ, as a share of the nominal")
    else:
        title = _("P against δ: the probability that {name} is within ± δ of its median", name=name)
        x_title = pgettext("axis", "δ, as a share of the median")
    chart = probability_chart(title, x_title, requirement.p_min)

    for curve, dash in zip(delta_curves(study, requirement), DASHES, strict=False):
        settings = [joined(" ", [factor, significant(value)]) for factor, value in curve.settings.items()]
        legend = pgettext(
            "legend",
            "{levels} ({settings}), around {centre:.5g}",
            levels=_LEVEL_NAMES[curve.level],
            settings=joined(", ", settings),
            centre=curve.around,
        )
        chart.add_scatter(x=curve.deltas, y=curve.probabilities, name=legend, mode="lines", line_dash=dash)

    if requirement.nominal and requirement.tolerance:
        half_width = (requirement.tolerance.upper - requirement.tolerance.lower) / 2
        if math.isfinite(half_width):
            chart.add_mark(half_width / abs(requirement.nominal), pgettext("legend", "tolerance"))
    return chart
