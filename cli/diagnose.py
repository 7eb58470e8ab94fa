"""The command that runs a plan on the stand, fits its results and judges them."""

import asyncio
import logging
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import InputError, OperationError
from .fitting import print_fit
from .judge import print_judgement
from .options import DEFAULT_CONFIG, ConfigPath, Json, print_json, print_table
from .table_options import UNAIDED, TableOptions, reads_tables

if TYPE_CHECKING:
    from .campaign.definition import Campaign
    from .campaign.diagnosis import Diagnosis
    from .campaign.plan_table import PlanRow
    from .stand_client import OnProgress

log = logging.getLogger(__name__)


@reads_tables
def diagnose(
    file: Annotated[Path, typer.Argument(help="The campaign, as config/diagnosis-friction.toml.")],
    config: ConfigPath = DEFAULT_CONFIG,
    plan: Annotated[Path | None, typer.Option(help="A CSV from `dopusk plan`, in place of the file's.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on at the first run that has no result.")] = False,
    restart: Annotated[bool, typer.Option("--restart", help="Run every row again.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check every row, and move nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not pause for new samples.")] = False,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Run each row of a plan on the stand, fit the results, and give the probability of meeting the tolerances."""
    from ..daemon.config.model import load_config
    from .campaign.definition import load_campaign
    from .campaign.diagnosis import diagnose_results
    from .campaign.run import run_campaign
    from .stand import drive

    if resume and restart:
        raise InputError("give either --resume or --restart")
    campaign = load_campaign(file, load_config(config, live=True), plan, form)
    if dry_run:
        _print_dry_run(campaign, as_json)
        return
    start, operator = "resume" if resume else "restart" if restart else "fresh", _Terminal(campaign, yes, resume)
    trials = drive(config, lambda client: run_campaign(campaign, client, start, operator))
    found = diagnose_results(campaign)
    if as_json:
        print_json(_diagnosis_json(campaign, trials, found))
    else:
        _print_diagnosis(campaign, found)
    if found.problems:
        lines = [f"{file}: responses.{name} cannot be fitted: {why}" for name, why in found.problems.items()]
        raise InputError("\n".join([*lines, "The results are kept: change the responses, and add --resume."]))


@dataclass(frozen=True)
class _Terminal:
    campaign: "Campaign"
    yes: bool
    resume: bool

    async def mount_sample(self, row: "PlanRow", is_first: bool) -> None:
        """With no terminal, --resume is the answer to the question that the last command ended on."""
        wish = f"Mount {'a new sample' if row.new_sample else f'sample {row.sample} again'} for {row}"
        if self.yes:
            return
        if sys.stdin and sys.stdin.isatty():
            if await _answer(f"{wish}, stand clear, and press Enter: "):
                return
        elif self.resume and is_first:
            log.info("Sample %d is taken to be mounted.", row.sample)
            return
        raise OperationError(f"{wish}, then give this command with --resume. With --yes there are no such pauses.")

    def running(self, row: "PlanRow") -> AbstractContextManager["OnProgress"]:
        from .stand import show_progress

        log.info("%d of %d: %s", self.campaign.plan.rows.index(row) + 1, len(self.campaign.plan.rows), row)
        return show_progress()

    def finished(self, row: "PlanRow", trial: dict[str, Any]) -> None:
        from .console import trial_line

        log.info("%s%s", trial_line(trial), ", so it is left out; --resume runs it again" if trial["flag"] else "")


async def _answer(prompt: str) -> str:
    """Empty at the end of input. A key that was pressed earlier must not start the stand, so it is thrown away."""
    import termios

    termios.tcflush(sys.stdin, termios.TCIFLUSH)
    print(prompt, end="", file=sys.stderr, flush=True)
    loop, typed = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sys.stdin, typed.set)
    try:
        await typed.wait()
    finally:
        loop.remove_reader(sys.stdin)
    return sys.stdin.readline()


def _print_dry_run(campaign: "Campaign", as_json: bool) -> None:
    rows, durations_s = campaign.plan.rows, campaign.durations_s
    total_s = None if None in durations_s.values() else sum(each or 0 for each in durations_s.values())
    if as_json:
        runs = [
            {"run": row.run, "new_sample": row.new_sample, "settings": row.settings, "duration_s": durations_s[row.run]}
            for row in rows
        ]
        print_json({"campaign": campaign.identity, "duration_s": total_s, "runs": runs})
        return
    lines = (
        [
            row.run,
            *(f"{value:g}" for value in row.settings.values()),
            "–" if (seconds := durations_s[row.run]) is None else f"{seconds:.1f}",
            "new" * row.new_sample,
        ]
        for row in rows
    )
    print_table(["run", *campaign.plan.centre, "seconds", "sample"], lines)
    lasts = "until their conditions are met" if total_s is None else f"about {timedelta(seconds=round(total_s))}"
    print(f"\nAll {len(rows)} runs are within the stand's limits, and last {lasts}.")


def _diagnosis_json(campaign: "Campaign", trials: dict[int, dict[str, Any]], found: "Diagnosis") -> dict[str, Any]:
    from .views.fits import fit_json
    from .views.judgements import judgement_json

    return {
        "campaign": campaign.identity,
        "table": str(campaign.table_path),
        "runs": [{"run": row.run, "settings": row.settings, **trials[row.run]} for row in campaign.plan.rows],
        "fits": {name: fit_json(*each) for name, each in found.fits.items()},
        "models": {name: str(campaign.model_path(name)) for name in found.fits},
        "problems": found.problems,
        "settings": {name: each if isinstance(each, float) else str(each) for name, each in found.settings.items()},
        "judgement": found.judgement and judgement_json(found.study, found.judgement),
    }


def _print_diagnosis(campaign: "Campaign", found: "Diagnosis") -> None:
    for name, each in found.fits.items():
        print_fit(*each)
        print(f"The model is in {campaign.model_path(name)}.\n")
    if found.judgement:
        settings = (f"{name} {each:{'g' * isinstance(each, float)}}" for name, each in found.settings.items())
        print(f"At {', '.join(settings)}:")
        print_judgement(found.study, found.judgement)
    print(f"The results are in {campaign.table_path}.")
