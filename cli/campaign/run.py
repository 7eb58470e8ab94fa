"""Runs the rows of a campaign that the journal does not have yet, and keeps the table of their results."""

import asyncio
import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from ...core.errors import InputError, OperationError
from ...core.files import replace_file
from ..stand_client import OnProgress, StandClient
from .definition import Campaign
from .plan_table import PlanRow

Trial = dict[str, Any]
"""The result of one program, as the daemon gives it."""

Start = Literal["fresh", "resume", "restart"]
"""What to do about rows that are done already: refuse to start, go on after them, or run them again."""


class Operator(Protocol):
    """The person at the stand, as a campaign deals with them."""

    async def mount_sample(self, row: PlanRow, is_first: bool) -> None:
        """Returns once the row's sample is on the stand. `is_first` is whether no row has run in this command."""
        ...

    def running(self, row: PlanRow) -> AbstractContextManager[OnProgress]:
        """Is entered while a row runs, and gives the callback for its progress."""
        ...

    def finished(self, row: PlanRow, trial: Trial) -> None:
        """Is told a row's result, once that is in the table."""
        ...


@dataclass(frozen=True)
class _Attempt:
    """One pass through a campaign's plan. A restart begins the next, and only the latest counts."""

    number: int

    results: dict[int, Trial]
    """By the number of the run, in the order in which the runs were first made."""


async def run_campaign(campaign: Campaign, client: StandClient, start: Start, operator: Operator) -> dict[int, Trial]:
    """Runs what is left of a campaign, and gives every row's result by the number of its run."""
    # Each program is sent with this count, so that a stop which falls between two rows ends the campaign too.
    stop_count = (await client.ask("status"))["stops"]
    attempt = _attempt_to_run(campaign, await _recorded_attempt(campaign, client), start)
    _check_folder(campaign)

    mounted_sample = _last_sample(campaign, attempt)
    for index, row in enumerate(_rows_left(campaign, attempt)):
        if row.new_sample or row.sample != mounted_sample:
            await operator.mount_sample(row, is_first=index == 0)
        mounted_sample = row.sample
        label = {"campaign": campaign.identity, "attempt": attempt.number, "row": row.run}
        try:
            with operator.running(row) as on_progress:
                status = await client.run(campaign.programs[row.run], label, on_progress, stop_count)
            if not status["result"]:
                raise OperationError("the program has ended, but its result has not reached the journal")
        except OperationError as error:
            raise OperationError(f"{error}\nThis was in {row}. When the stand is ready, add --resume.") from None
        attempt.results[row.run] = status["result"]
        await _write_table(campaign, attempt)
        operator.finished(row, status["result"])

    await _write_table(campaign, attempt)  # also if no row was left, as the table may have been deleted
    return attempt.results


async def _recorded_attempt(campaign: Campaign, client: StandClient) -> _Attempt:
    """Asks the daemon for the latest attempt at this campaign. If there was none, it is the first, with no results."""
    all_trials = (await client.ask("trials"))["trials"]
    trials = [trial for trial in all_trials if (trial["trial"] or {}).get("campaign") == campaign.identity]
    number = max((trial["trial"]["attempt"] for trial in trials), default=1)
    results = {trial["trial"]["row"]: trial for trial in trials if trial["trial"]["attempt"] == number}
    return _Attempt(number, results)


def _attempt_to_run(campaign: Campaign, recorded: _Attempt, start: Start) -> _Attempt:
    """Chooses between the recorded attempt and a new one, and refuses to lose results that nobody asked to replace."""
    if start == "restart":
        return _Attempt(recorded.number + 1, {}) if recorded.results else recorded
    if recorded.results and start == "fresh":
        raise InputError(
            f"{campaign.path}: {len(recorded.results)} of its {len(campaign.plan.rows)} runs are already done; "
            "add --resume to go on, or --restart to run them all again"
        )
    if not recorded.results and campaign.table_path.exists():
        raise InputError(
            f"{campaign.table_path}: this holds results of another plan, other steps or another stand; "
            "move it away, or add --restart to replace it"
        )
    return recorded


def _check_folder(campaign: Campaign) -> None:
    folder = campaign.table_path.parent
    if not os.access(folder, os.W_OK):
        raise InputError(f"{campaign.path}: the results go beside this file, and {folder} cannot be written; copy it")


def _last_sample(campaign: Campaign, attempt: _Attempt) -> int:
    """Gives the number of the sample that the attempt's last result was on, or 0 before any."""
    if not attempt.results:
        return 0
    last_run = list(attempt.results)[-1]
    return next(row.sample for row in campaign.plan.rows if row.run == last_run)


def _rows_left(campaign: Campaign, attempt: _Attempt) -> list[PlanRow]:
    """Lists the rows with no result, and then those with a flagged one.

    The flagged come last, the oldest first, so that a command begins with the row that the one before ended at.
    """
    rows_by_run = {row.run: row for row in campaign.plan.rows}
    not_run = [row for row in campaign.plan.rows if row.run not in attempt.results]
    flagged = [rows_by_run[run] for run, trial in attempt.results.items() if trial["flag"]]
    return not_run + flagged


async def _write_table(campaign: Campaign, attempt: _Attempt) -> None:
    await asyncio.to_thread(replace_file, campaign.table_path, campaign.plan.with_results(attempt.results))
