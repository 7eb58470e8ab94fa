"""Runs the rows of a campaign that the journal does not have yet, and keeps their table."""

import asyncio
import os
from contextlib import AbstractContextManager
from typing import Any, Literal, Protocol

from ...core.errors import InputError, OperationError
from ...core.files import replace_file
from ..stand_client import OnProgress, StandClient
from .definition import Campaign
from .plan_table import PlanRow

Trial = dict[str, Any]
Start = Literal["fresh", "resume", "restart"]


class Operator(Protocol):
    async def mount_sample(self, row: PlanRow, is_first: bool) -> None:
        """Returns once the row's sample is on the stand. `is_first` is whether no row has run in this command."""
        ...

    def running(self, row: PlanRow) -> AbstractContextManager[OnProgress]:
        """Gives the callback for the row's progress."""
        ...

    def finished(self, row: PlanRow, trial: Trial) -> None: ...


async def run_campaign(campaign: Campaign, client: StandClient, start: Start, operator: Operator) -> dict[int, Trial]:
    """Each row's result by its run. A restart begins a new attempt, and only the latest attempt counts."""
    stops = (await client.ask("status"))["stops"]  # a stop that falls between two rows must end the campaign too
    attempt, done = await _recorded(campaign, client)
    rows, table = campaign.plan.rows, campaign.table_path
    if start == "restart":
        attempt, done = attempt + bool(done), {}
    elif done and start == "fresh":
        raise InputError(
            f"{campaign.path}: {len(done)} of its {len(rows)} runs are already done; "
            "add --resume to go on, or --restart to run them all again"
        )
    elif not done and table.exists():
        raise InputError(
            f"{table}: this holds results of another plan, other steps or another stand; "
            "move it away, or add --restart to replace it"
        )
    _check_folder(campaign)
    by_run = {row.run: row for row in rows}
    mounted = by_run[list(done)[-1]].sample if done else 0
    # Flagged rows come last, the oldest first, so that a command begins with the row that the one before ended at.
    flagged = [by_run[run] for run, trial in done.items() if trial["flag"]]
    for at, row in enumerate([row for row in rows if row.run not in done] + flagged):
        if row.new_sample or row.sample != mounted:
            await operator.mount_sample(row, is_first=not at)
        mounted, label = row.sample, {"campaign": campaign.identity, "attempt": attempt, "row": row.run}
        try:
            with operator.running(row) as on_progress:
                status = await client.run(campaign.programs[row.run], label, on_progress, stops)
            if not status["result"]:
                raise OperationError("the program has ended, but its result has not reached the journal")
        except OperationError as error:
            raise OperationError(f"{error}\nThis was in {row}. When the stand is ready, add --resume.") from None
        done[row.run] = status["result"]
        await asyncio.to_thread(replace_file, table, campaign.plan.with_results(done))
        operator.finished(row, done[row.run])
    await asyncio.to_thread(replace_file, table, campaign.plan.with_results(done))
    return done


def _check_folder(campaign: Campaign) -> None:
    if not os.access(folder := campaign.table_path.parent, os.W_OK):
        raise InputError(f"{campaign.path}: the results go beside this file, and {folder} cannot be written; copy it")


async def _recorded(campaign: Campaign, client: StandClient) -> tuple[int, dict[int, Trial]]:
    """The latest attempt, and its results in the order in which they came."""
    trials = [
        each
        for each in (await client.ask("trials"))["trials"]
        if (each["trial"] or {}).get("campaign") == campaign.identity
    ]
    attempt = max((each["trial"]["attempt"] for each in trials), default=1)
    return attempt, {each["trial"]["row"]: each for each in trials if each["trial"]["attempt"] == attempt}
