"""One parameter through its runs: each measurement is stamped, learnt, forecast from and judged."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from pydantic_core import to_json

from ....core.records import (
    Alert,
    Assessment,
    EarlierObservations,
    Measurement,
    ModelVersion,
    Observation,
    Result,
    Stamp,
)
from ....protocols.gauges.deduplication import digest_of
from ...config.parameters import ParameterSettings
from ..alerts import messages
from ..alerts.registry import AlertRegistry
from ..forecasting.algorithm import ForecasterState, make_forecaster
from ..forecasting.interface import Prediction, RememberedRuns
from ..production.runs import RunCounter
from .limits import check_limits, limit_verdict
from .series import FORMAT_1, Series


@dataclass
class ModelCache:
    """What has been made of one parameter's facts. It can be made again, so it is stored with no promise."""

    model: str | None = None
    """A digest of the config's keys that shape the model. None fits any config."""
    limits: tuple[float, float] | None = None
    """The limits under which it was learnt, since they bear on which readings are taken for outliers."""
    forecaster: ForecasterState = field(default_factory=ForecasterState)
    assessment: Assessment | None = None
    model_version: ModelVersion | None = None
    limit_z_scores: tuple[float, float] | None = None


class ParameterTracker(RunCounter):
    """Takes a parameter's measurements, tool changes and corrections, and gives their results.

    With no `cache`, the model begins empty. A table is not `timed`: the times of its rows are made up.
    """

    def __init__(
        self,
        name: str,
        settings: ParameterSettings,
        series: Series,
        cache: ModelCache | None,
        alerts: AlertRegistry,
        timed: bool,
    ) -> None:
        super().__init__(series.runs)
        self.name = name
        self.settings = settings
        self.series = series
        self.is_forecasting = True
        """Whether a measurement gets an assessment. One that does not is still learnt, and its limits checked."""
        self._alerts = alerts
        self._timed = timed
        self._model = digest_of(to_json([settings.model, settings.saved_model]).decode())
        if cache is None or cache.model not in (None, self._model):
            cache = ModelCache()
            series.needs_relearning = _has_facts(series)
        has_other_limits = cache.limits not in (None, settings.limits)
        self._use(cache)
        if has_other_limits and (series.is_whole or self._estimator.is_empty):
            series.needs_relearning = _has_facts(series)

    @property
    def innovation(self) -> float | None:
        return self._estimator.innovation

    def remembered_runs(self) -> RememberedRuns:
        return self._estimator.remembered_runs()

    # What happens in the shop

    def take(
        self, measurement: Measurement, factors: Mapping[str, float], made_ns: int | None = None, outdated: bool = False
    ) -> Iterator[Result]:
        """Learns a measurement of the present run, and forecasts from it.

        An `outdated` one was cut before the last tool change or correction, and says nothing of the next part.
        """
        stamp = self._stamp(factors, made_ns)
        observation = observation_of(measurement, stamp, self._timed)
        if self.series.unfiled is not None:
            self.series.unfiled.append(observation)
        elif measurement.per_part:
            measurement = replace(measurement, stamp=stamp)
        else:
            self.series.keep(observation)
        yield measurement
        try:
            if observation.value is not None and self.settings.is_judged:
                yield from self._learn(observation)
                if self.is_forecasting and not outdated:
                    yield from self._judge(self._predict(measurement))
                    return
        except Exception:  # a fault in the models must not hide a bad part
            yield from check_limits(measurement, self.settings, self._alerts)
            raise
        yield from check_limits(measurement, self.settings, self._alerts)

    def advance(self, run_name: str | None, usage: float | None) -> tuple[str | None, float]:
        counted = super().advance(run_name, usage)
        self._follow_runs()
        return counted

    def change_tool(self) -> None:
        super().change_tool()
        self._follow_runs()

    def adjust(self, amount: float | None) -> None:
        """A correction of the offset: by `amount`, or else by what the next measurements show."""
        self._runs.present.corrections += (amount,)
        self._estimator.correct(amount)

    def note_clock_step(self) -> None:
        self._estimator.note_clock_step()

    def clear_alerts(self, action: str, time_ns: int) -> Iterator[Alert]:
        """Clears the parameter's alerts, because of a tool change or a correction."""
        yield from self._alerts.clear(self._is_own, time_ns, messages.after_command(action, self.name))

    # Facts from elsewhere

    def forecast_from(self, observation: Observation) -> Assessment | None:
        """The assessment after the last observation that was learnt. It raises no alert."""
        if observation.value is None or not self.settings.is_judged:
            return None
        at = Measurement(observation.time_ns, self.name, observation.run, observation.usage, observation.value, True)
        prediction = self._predict(at)
        for _ in self._alert_rules.verdicts(prediction, self._alerts):
            pass  # the rules may remember what they have seen
        return prediction.assessment

    def inherit(
        self, imported: "ParameterTracker", observations: list[Observation], digest: str, time_ns: int
    ) -> Iterator[Result]:
        """Takes over what another tracker has learnt from the observations of an imported table.

        With nothing measured yet, the table's last run goes on as the present one. Otherwise its runs come before ours.
        """
        series = self.series
        if digest in series.imports:
            return
        series.imports.append(digest)
        # A parameter with no limits has no model, however much it has measured.
        is_first = self._estimator.is_empty if self.settings.is_judged else not _has_facts_of_its_own(series)
        if is_first:
            series.runs = replace(imported.series.runs, run_is_new=series.runs.run_is_new)
            self._runs = series.runs
            self._use(imported.cache)
            if self.cache.assessment:
                yield self.cache.assessment
        else:
            observations = self._inherit_as_earlier(imported, observations)
        if series.unfiled is None:
            yield EarlierObservations(time_ns, self.name, series.id, "import", tuple(observations))
        else:  # a session of format 1 is being read again, which has no record of these
            series.unfiled = [*series.unfiled, *observations] if is_first else [*observations, *series.unfiled]

    def number_runs_after(self, other: Series) -> None:
        """Keeps the numbers of its runs, which have not begun yet, clear of another series that is to inherit them."""
        if _has_facts_of_its_own(other):
            self._runs.last_number = other.runs.last_number + 1
            self._runs.present.number = self._runs.last_number

    def file_migrated_facts(self, time_ns: int) -> Iterator[EarlierObservations]:
        """Hands what a migration has found to the history. From then on, measurements are stamped."""
        observations = self.series.unfiled
        if observations is None:
            return
        self.series.unfiled = None
        run = self._runs.present
        if run.corrections:
            observations.append(Observation(time_ns, run.number, run.name, 0, None, {}, run.corrections))
            run.corrections = ()
        yield EarlierObservations(time_ns, self.name, self.series.id, FORMAT_1, tuple(observations))

    # Learning the model again

    def begin_relearning(self) -> None:
        self._use(ModelCache())

    def relearn(self, observations: Iterable[Observation], run_number_before: int) -> None:
        """Learns some more of the facts. `run_number_before` is that of the observation before the first of them."""
        for observation in observations:
            is_new_run = observation.run_number != run_number_before
            self._estimator.follow_run(observation.run_number, run_number_before if is_new_run else None)
            run_number_before = observation.run_number
            for amount in observation.corrections:
                self._estimator.correct(amount)
            if observation.value is None or not self.settings.is_judged:
                continue
            if self.settings.factors and not self.settings.takes(observation.factors):
                continue
            self.cache.model_version = self._estimator.learn(observation) or self.cache.model_version

    def end_relearning(self, last: Observation | None) -> Iterator[Result]:
        """Gives the new figures after the `last` believed observation, and catches up with what was reported since."""
        if self.cache.model_version:
            yield self.cache.model_version
        assessment = self.forecast_from(last) if last else None
        if assessment:
            yield assessment
        self._follow_runs()
        for amount in self._runs.present.corrections:
            self._estimator.correct(amount)

    # The steps of those

    def _use(self, cache: ModelCache) -> None:
        cache.model = self._model
        cache.limits = self.settings.limits
        if cache.assessment:  # the parameter may have been renamed
            cache.assessment = replace(cache.assessment, parameter=self.name)
        if cache.model_version:
            cache.model_version = replace(cache.model_version, parameter=self.name)
        self.cache = cache
        forecaster = make_forecaster(self.name, self.settings, cache.forecaster)
        self._estimator, self._predictor, self._alert_rules = forecaster

    def _stamp(self, factors: Mapping[str, float], made_ns: int | None) -> Stamp:
        run = self._runs.present
        stamp = Stamp(self.series.id, run.number, dict(factors), run.corrections, made_ns)
        run.corrections = ()
        return stamp

    def _follow_runs(self) -> None:
        interrupted = self._runs.interrupted
        self._estimator.follow_run(self._runs.present.number, interrupted.number if interrupted else None)

    def _learn(self, observation: Observation) -> Iterator[ModelVersion]:
        self._follow_runs()
        model_version = self._estimator.learn(observation)
        if model_version:
            self.cache.model_version = model_version
            yield model_version

    def _predict(self, measurement: Measurement) -> Prediction:
        prediction = self._predictor.predict(measurement)
        self.cache.assessment = prediction.assessment
        self.cache.limit_z_scores = prediction.limit_z_scores
        return prediction

    def _judge(self, prediction: Prediction) -> Iterator[Result]:
        at = prediction.assessment
        yield at
        if self._runs.run_is_new:
            self._runs.run_is_new = False
            yield from self._alerts.clear(self._is_own, at.time_ns, messages.new_run(at), at)
        for verdict in self._alert_rules.verdicts(prediction, self._alerts):
            yield from self._alerts.judge(verdict, at)
        yield from self._alerts.judge(limit_verdict(at, self.settings), at)

    def _inherit_as_earlier(self, imported: "ParameterTracker", observations: list[Observation]) -> list[Observation]:
        """Gives the observations with run numbers that come before all of this series' own."""
        last_run = imported.series.runs.present
        is_our_present_run = last_run.name is not None and last_run.name == self._runs.present.name
        self._estimator.inherit(imported._estimator, with_last_run=not is_our_present_run)
        if is_our_present_run:
            observations = [each for each in observations if each.run_number != last_run.number]
        self.series.first_run_number -= imported.series.runs.last_number + 1
        return [each._replace(run_number=self.series.first_run_number + each.run_number) for each in observations]

    def _is_own(self, alert: Alert) -> bool:
        return alert.parameter == self.name


def observation_of(measurement: Measurement, stamp: Stamp, timed: bool = True) -> Observation:
    """A stamped measurement as a model learns it. A flagged one has no value."""
    return Observation(
        measurement.time_ns,
        stamp.run_number,
        measurement.run,
        measurement.usage,
        None if measurement.flag else measurement.value,
        stamp.factors,
        stamp.corrections,
        made_ns=(stamp.made_ns or measurement.time_ns) if timed else None,
    )


def _has_facts(series: Series) -> bool:
    return _has_facts_of_its_own(series) or bool(series.imports)


def _has_facts_of_its_own(series: Series) -> bool:
    return bool(series.runs.present.count or series.runs.last_number)
