"""The probabilities of a judgement as a table, and how they were found."""

from collections.abc import Iterator

from ...analysis.doe.judgement import Chance, Judgement
from ...analysis.doe.study import Study
from ...core.translation import Text, _, joined, pgettext, quantity
from ..blocks import Cell, Rows
from ..formatting import grouped, limits, significant, value_range


def probability_table(study: Study, judgement: Judgement) -> Rows:
    """Makes a row for each parameter, and then one for all together if that says anything more."""
    rows: list[list[Cell]] = []
    for requirement in study.requirements:
        outlook = judgement.parameters[requirement.name]
        spread = value_range(outlook.p05, outlook.p95)
        allowed = limits(requirement.tolerance) if requirement.tolerance else ""
        probability = _probability_cells(outlook.chance)
        rows.append([requirement.name, significant(outlook.median, 6), spread, allowed, *probability])

    limited_count = len(judgement.chances) - 1  # one of them is the joint probability
    if limited_count > 1 or judgement.joint.p_min:
        rows.append([pgettext("parameters", "all together"), "", "", "", *_probability_cells(judgement.joint)])

    header = [
        pgettext("column", "parameter"),
        pgettext("column", "median"),
        pgettext("column", "90 % of parts"),
        pgettext("column", "tolerance"),
        "P",
        "p_min",
    ]
    return Rows(header, rows)


def _probability_cells(estimate: Chance | None) -> list[Text]:
    """Writes a probability, with its standard error if it was simulated, and then the p_min for it if there is one."""
    if not estimate:
        return []
    probability = quantity(estimate.probability, ".5f")
    if estimate.std_error is not None:
        probability = joined(" ± ", [probability, quantity(estimate.std_error, ".5f")])
    if not estimate.p_min:
        return [probability]
    return [probability, quantity(estimate.p_min, "g")]


def method_sentences(judgement: Judgement) -> Iterator[Text]:
    """Says whether the probabilities were simulated, and which correlations went into them."""
    if judgement.draws:
        yield _("By Monte Carlo, with {draws} draws; ± is one standard error.", draws=grouped(judgement.draws))
    for correlation in judgement.correlations:
        first, second = correlation.between
        if correlation.runs:
            source = pgettext("correlation", "from {count} runs", count=correlation.runs)
        else:
            source = pgettext("correlation", "as given")
        yield _(
            "The correlation of {first} and {second} is {value:.2f}, {source}.",
            first=first,
            second=second,
            value=correlation.value,
            source=source,
        )
