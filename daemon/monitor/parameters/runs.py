"""Counts a parameter's parts, and tells where one run ends and the next begins."""

from dataclasses import dataclass, field, replace

from ....analysis.prognostics.runs import Run


@dataclass
class Life:
    """A run with its name. `count` includes the parts that gave no usable value. `edge` is its number in a ledger."""

    name: str | None = None
    count: int = 0
    first_usage: float | None = None
    last_usage: float | None = None
    extremes: tuple[float, float] | None = None
    run: Run = field(default_factory=Run)
    edge: int | None = None

    def begins_again_at(self, usage: float | None) -> bool:
        first, last = self.first_usage, self.last_usage
        return usage is not None and first is not None and last is not None and usage <= first < last


@dataclass(kw_only=True)
class RunState:
    """Where a parameter stands in its runs."""

    life: Life = field(default_factory=Life)
    ended: Life | None = None
    """The life before this one, for as long as a garbled name might be all that ended it."""
    run_is_new: bool = False
    """Whether the alerts of the run before are still to be cleared."""

    def counts_alone(self) -> "RunState":
        """A copy without the measurements, which can go on counting by itself."""
        return RunState(
            life=replace(self.life, run=Run()),
            ended=self.ended and replace(self.ended, run=Run()),
            run_is_new=self.run_is_new,
        )


class RunCounter:
    """Gives each part its run and its usage."""

    def __init__(self, runs: RunState) -> None:
        self._runs = runs

    @property
    def edge(self) -> int:
        return self._runs.life.edge or 0

    def advance(self, run_name: str | None, usage: float | None) -> tuple[str | None, float]:
        """Counts a part and gives its run and usage. A usage that is back at the run's first also begins a run."""
        runs = self._runs
        is_renamed = None not in (run_name, runs.life.name) and run_name != runs.life.name
        if is_renamed and runs.ended and runs.ended.name == run_name and not runs.ended.begins_again_at(usage):
            runs.life = runs.ended
            runs.ended = None
            runs.life.count += 1
        elif is_renamed or runs.life.begins_again_at(usage):
            self._end_life()
        else:
            self._confirm_end()
        life = runs.life
        life.name = run_name or life.name
        life.count += 1
        life.last_usage = float(life.count) if usage is None else usage
        if life.first_usage is None:
            life.first_usage = life.last_usage
        return life.name, life.last_usage

    def is_past(self, edge: int, usage: float) -> bool:
        """Whether a later part of the machine has been measured already."""
        life = self._runs.life
        return life.edge is not None and (edge, usage) < (life.edge, life.last_usage or 0)

    def go_on_to(self, edge: int, run_name: str | None, usage: float) -> None:
        """In place of `advance`, for a part of a machine. A part that is past changes nothing."""
        if self.is_past(edge, usage):
            return
        if self._runs.life.count and edge != self._runs.life.edge:
            self.change_tool()
        life = self._runs.life
        life.edge = edge
        life.name = run_name
        life.count += 1
        life.last_usage = usage

    def change_tool(self) -> None:
        self._end_life()
        self._confirm_end()

    def _end_life(self) -> None:
        self._confirm_end()
        runs = self._runs
        runs.ended = runs.life
        runs.life = Life(runs.life.name)
        runs.run_is_new = True

    def _confirm_end(self) -> None:
        """The life that has ended will not be taken up again."""
        self._runs.ended = None
