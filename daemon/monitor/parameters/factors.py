"""A parameter's model of the cutting conditions, so that a change of feed does not look like wear."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ....analysis.prognostics.runs import Run
from ....analysis.regression.refit import LiveModel
from ....core.records import Coefficient, Measurement, ModelVersion
from ...config.parameters import ParameterSettings

_OWN_SCATTER_DOF = 10


@dataclass
class FactorState:
    model: LiveModel | None = None
    effects: list[float] = field(default_factory=list)
    latest: ModelVersion | None = None


class Factors:
    """With no factors in the config there are no terms and no effects."""

    def __init__(self, name: str, settings: ParameterSettings, state: FactorState) -> None:
        self._name, self._settings, self._state = name, settings, state
        if settings.saved_model and not state.model:
            state.model = LiveModel.from_model(settings.saved_model)
            state.effects = list(settings.saved_model.coded)

    @property
    def effects(self) -> list[float]:
        return self._state.effects

    def terms(self, settings: Mapping[str, float], value: float) -> list[float]:
        if not settings:
            return []
        model = self._state.model = self._state.model or LiveModel.from_nothing(self._settings.model, settings, value)
        return model.form.design(settings).tolist()

    def usual(self, run: Run) -> list[float]:
        """The mean of each coded factor over a run."""
        if not (self._state.model and run.points):
            return []
        means = np.average([point.terms for point in run.points], 0, [point.number for point in run.points])
        return means[[len(term) == 1 for term in self._state.model.form.terms]].tolist()

    def refit(self, at: Measurement, terms: list[float], value: float) -> ModelVersion:
        model = self._state.model
        assert model
        fit = model.add(at.usage, terms, value)
        if (saved := self._settings.saved_model) and fit.dof < _OWN_SCATTER_DOF:
            fit = replace(fit, residual_sd=saved.residual_sd, dof=saved.dof)
        self._state.effects, known = fit.coded.tolist(), fit.dof >= 1
        coefficients = {
            name: Coefficient(*each) if each and known else None for name, each in fit.natural(model.form).items()
        }
        figures = (fit.residual_sd, fit.r2) if known else (None, None)
        self._state.latest = ModelVersion(
            at.time_ns, self._name, model.parts, model.form.kind, coefficients, *figures, fit.adequate
        )
        return self._state.latest

    def begin_again(self, new_run: bool) -> None:
        if self._state.model:
            self._state.model.begin_again(new_run)
