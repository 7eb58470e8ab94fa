"""Counts a parameter's parts, and tells where one run ends and the next begins."""

from dataclasses import dataclass, field, replace


@dataclass
class CountedRun:
    """How far one run has come."""

    number: int = 0
    """Tells it from the parameter's other runs, whatever their names."""
    name: str | None = None
    count: int = 0
    """Its parts, with those that gave no usable value."""
    first_usage: float | None = None
    last_usage: float | None = None
    edge: int | None = None
    """Its number in the part history, if the parameter is joined to a machine."""
    corrections: tuple[float | None, ...] = ()
    """Those that have been reported since its last measurement. None is one of unknown size."""

    def begins_again_at(self, usage: float | None) -> bool:
        """Whether a part's usage is back at this run's first, or under it."""
        if usage is None or self.first_usage is None or self.last_usage is None:
            return False
        return usage <= self.first_usage < self.last_usage


@dataclass
class RunState:
    """Where a parameter stands in its runs."""

    present: CountedRun = field(default_factory=CountedRun)
    interrupted: CountedRun | None = None
    """The run before, for as long as a garbled name might be all that ended it."""
    last_number: int = 0
    """The highest number that a run has had."""
    run_is_new: bool = False
    """Whether the alerts of the run before are still to be cleared."""

    def copy(self) -> "RunState":
        """A copy that can go on counting by itself."""
        interrupted = replace(self.interrupted) if self.interrupted else None
        return replace(self, present=replace(self.present), interrupted=interrupted)


class RunCounter:
    """Gives each part its run and its usage."""

    def __init__(self, runs: RunState) -> None:
        self._runs = runs

    @property
    def edge(self) -> int:
        return self._runs.present.edge or 0

    def advance(self, run_name: str | None, usage: float | None) -> tuple[str | None, float]:
        """Counts a part, and gives its run's name and its usage. With no `usage`, that is the run's count of parts.

        A new name begins a new run, and so does a usage that is back at the run's first.
        """
        runs = self._runs
        is_renamed = None not in (run_name, runs.present.name) and run_name != runs.present.name
        interrupted = runs.interrupted
        runs.interrupted = None
        if is_renamed and interrupted and interrupted.name == run_name and not interrupted.begins_again_at(usage):
            runs.present = interrupted
            runs.present.count += 1  # the part with the garbled name was one of its own
        elif is_renamed or runs.present.begins_again_at(usage):
            runs.interrupted = runs.present
            self._begin_run()
        run = runs.present
        run.name = run_name or run.name
        run.count += 1
        run.last_usage = float(run.count) if usage is None else usage
        if run.first_usage is None:
            run.first_usage = run.last_usage
        return run.name, run.last_usage

    def is_past(self, edge: int, usage: float) -> bool:
        """Whether a later part of the machine has been measured already."""
        run = self._runs.present
        return run.edge is not None and (edge, usage) < (run.edge, run.last_usage or 0)

    def go_on_to(self, edge: int, run_name: str | None, usage: float) -> None:
        """Counts a part of a machine, in place of `advance`. A part that is past changes nothing."""
        if self.is_past(edge, usage):
            return
        if self._runs.present.count and edge != self._runs.present.edge:
            self.change_tool()
        run = self._runs.present
        run.edge = edge
        run.name = run_name
        run.count += 1
        run.last_usage = usage

    def change_tool(self) -> None:
        """Ends the present run for good."""
        self._runs.interrupted = None
        self._begin_run()

    def _begin_run(self) -> None:
        runs = self._runs
        runs.last_number += 1
        runs.present = CountedRun(runs.last_number, runs.present.name)
        runs.run_is_new = True
