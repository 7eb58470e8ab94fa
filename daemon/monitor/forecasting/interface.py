"""What the monitor needs of a forecaster.

The estimator learns from measurements. The predictor says what follows from that for the parts to come. The alert rules
decide what is worth telling. Whatever they remember is a cache, which can be learnt again from the facts.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ....core.records import Assessment, Measurement, ModelVersion, Observation
from ..alerts.registry import AlertRegistry, Verdict


class Curve(NamedTuple):
    """Values of a parameter, in its own unit, against usage."""

    usages: list[float]
    values: list[float]


class RememberedRuns(NamedTuple):
    """What an estimator remembers, for drawing."""

    present: Curve
    """The present run without its outliers, as it would have been at the present offset."""
    earlier: list[Curve]
    """The runs that it learns from, the oldest first, each moved to begin where the present run does."""


class Estimator(ABC):
    """Learns the state of a parameter's process from its measurements, in their order."""

    @property
    @abstractmethod
    def is_empty(self) -> bool:
        """Whether it has learnt nothing yet."""

    @property
    @abstractmethod
    def innovation(self) -> float | None:
        """How far the last measurement was from its prediction, in standard deviations, if that is known."""

    @abstractmethod
    def follow_run(self, number: int, interrupted: int | None) -> None:
        """Makes run `number` the present one.

        `interrupted` is the run before it, for as long as that may yet be taken up again.
        """

    @abstractmethod
    def correct(self, amount: float | None) -> None:
        """The level has been moved on purpose: by `amount`, or else by what the next measurements show."""

    @abstractmethod
    def learn(self, observation: Observation) -> ModelVersion | None:
        """Learns a value of the present run. It gives the model of the factors, if that has changed."""

    @abstractmethod
    def note_clock_step(self) -> None:
        """The time since the last measurement says nothing of the cycle time."""

    @abstractmethod
    def inherit(self, earlier: Any, with_last_run: bool) -> None:
        """Adds the runs that another estimator of its class has learnt, as runs from before its own."""

    @abstractmethod
    def remembered_runs(self) -> RememberedRuns:
        """Another thread may call this."""


@dataclass(frozen=True)
class Prediction:
    """What is forecast after a measurement. An algorithm may add what its alert rules need."""

    assessment: Assessment
    limit_z_scores: tuple[float, float] | None
    """The lower and the upper limit as z-scores of the next part, or None while there is no forecast."""


class Predictor(ABC):
    """Turns what the estimator has learnt into a forecast."""

    @abstractmethod
    def predict(self, measurement: Measurement) -> Prediction:
        """The forecast after a measurement, which the estimator has just learnt."""


class AlertRules(ABC):
    """Decides which of a parameter's alerts a forecast calls for. The limit check is not among them."""

    @abstractmethod
    def verdicts(self, prediction: Any, alerts: AlertRegistry) -> Iterator[Verdict]:
        """A verdict for each kind of alert, given its predictor's prediction. Each is acted on before the next."""


class Forecaster(NamedTuple):
    """The three parts of one parameter's forecaster."""

    estimator: Estimator
    predictor: Predictor
    alert_rules: AlertRules
