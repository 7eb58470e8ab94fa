"""`dopusk stand diagnose` runs a campaign on the stand, fits its results and judges them."""

import asyncio
import logging
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ....core.errors import InputError, OperationError
from ....protocols.tables.options import NO_OPTIONS, TableOptions
from ...fitting import print_fit
from ...judging import print_judgement
from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...printing import print_json, print_table
from ...stand_console import clock_time, show_progress
from ...table_options import reads_tables

if TYPE_CHECKING:
    from ...campaign.definition import Campaign
    from ...campaign.diagnosis import Diagnosis
    from ...campaign.plan_table import PlanRow
    from ...campaign.run import Start
    from ...stand_client import OnProgress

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
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Run each row of a plan on the stand, fit the results, and give the probability of meeting the tolerances."""
    from ....daemon.config.model import load_config
    from ...campaign.definition import load_campaign
    from ...campaign.diagnosis import diagnose_results
    from ...campaign.run import run_campaign
    from ...stand_client import drive

    start = _how_to_start(resume, restart)
    campaign = load_campaign(file, load_config(config, live=True), plan, form)
    if dry_run:
        if as_json:
            print_json(_dry_run_json(campaign))
        else:
            _print_dry_run(campaign)
        return

    operator = _OperatorAtTerminal(campaign, skips_pauses=yes, is_resuming=resume)
    trials = drive(config, lambda client: run_campaign(campaign, client, start, operator))
    diagnosis = diagnose_results(campaign)
    if as_json:
        print_json(_diagnosis_json(campaign, trials, diagnosis))
    else:
        _print_diagnosis(campaign, diagnosis)
    if diagnosis.problems:
        lines = [f"{file}: responses.{name} cannot be fitted: {why}" for name, why in diagnosis.problems.items()]
        lines.append("The results are kept: change the responses, and add --resume.")
        raise InputError("\n".join(lines))


def _how_to_start(resume: bool, restart: bool) -> "Start":
    if resume and restart:
        raise InputError("give either --resume or --restart")
    if resume:
        return "resume"
    return "restart" if restart else "fresh"


@dataclass(frozen=True)
class _OperatorAtTerminal:
    """The campaign's `Operator`: it asks for samples and reports progress in the terminal."""

    campaign: "Campaign"
    skips_pauses: bool
    is_resuming: bool

    async def mount_sample(self, row: "PlanRow", is_first: bool) -> None:
        """Waits until the row's sample is mounted.

        With no terminal the command ends at this question, and --resume in the next one is the answer to it.
        """
        if self.skips_pauses:
            return
        sample = "a new sample" if row.new_sample else f"sample {row.sample} again"
        request = f"Mount {sample} for {row}"
        if sys.stdin and sys.stdin.isatty():
            if await _read_answer(f"{request}, stand clear, and press Enter: "):
                return
        elif self.is_resuming and is_first:
            log.info("Sample %d is taken to be mounted.", row.sample)
            return
        raise OperationError(f"{request}, then give this command with --resume. With --yes there are no such pauses.")

    def running(self, row: "PlanRow") -> AbstractContextManager["OnProgress"]:
        rows = self.campaign.plan.rows
        log.info("%d of %d: %s", rows.index(row) + 1, len(rows), row)
        return show_progress()

    def finished(self, row: "PlanRow", trial: dict[str, Any]) -> None:
        from ...console import trial_line

        consequence = ", so it is left out; --resume runs it again" if trial["flag"] else ""
        log.info("%s%s", trial_line(trial), consequence)


async def _read_answer(prompt: str) -> str:
    """Reads a line from the terminal without blocking the event loop. It is empty at the end of input."""
    import termios

    termios.tcflush(sys.stdin, termios.TCIFLUSH)  # a key that was pressed earlier must not start the stand
    print(prompt, end="", file=sys.stderr, flush=True)
    loop = asyncio.get_running_loop()
    typed = asyncio.Event()
    loop.add_reader(sys.stdin, typed.set)
    try:
        await typed.wait()
    finally:
        loop.remove_reader(sys.stdin)
    return sys.stdin.readline()


def _total_duration_s(campaign: "Campaign") -> float | None:
    """How long all the runs take, or None if any of them goes on until a condition is met."""
    known_s = [duration_s for duration_s in campaign.durations_s.values() if duration_s is not None]
    return sum(known_s) if len(known_s) == len(campaign.durations_s) else None


def _dry_run_json(campaign: "Campaign") -> dict[str, Any]:
    runs = [
        {
            "run": row.run,
            "new_sample": row.new_sample,
            "settings": row.settings,
            "duration_s": campaign.durations_s[row.run],
        }
        for row in campaign.plan.rows
    ]
    return {"campaign": campaign.identity, "duration_s": _total_duration_s(campaign), "runs": runs}


def _print_dry_run(campaign: "Campaign") -> None:
    lines = []
    for row in campaign.plan.rows:
        settings = [f"{value:g}" for value in row.settings.values()]
        duration_s = campaign.durations_s[row.run]
        duration = "–" if duration_s is None else f"{duration_s:.1f}"
        sample = "new" if row.new_sample else ""
        lines.append([row.run, *settings, duration, sample])
    print_table(["run", *campaign.plan.centre, "seconds", "sample"], lines)

    total_s = _total_duration_s(campaign)
    how_long = "until their conditions are met" if total_s is None else f"about {clock_time(total_s)}"
    print(f"\nAll {len(lines)} runs are within the stand's limits, and last {how_long}.")


def _diagnosis_json(campaign: "Campaign", trials: dict[int, dict[str, Any]], diagnosis: "Diagnosis") -> dict[str, Any]:
    from ...views.fits import fit_json
    from ...views.judgements import judgement_json

    settings = {
        name: setting if isinstance(setting, float) else str(setting) for name, setting in diagnosis.settings.items()
    }
    return {
        "campaign": campaign.identity,
        "table": str(campaign.table_path),
        "runs": [{"run": row.run, "settings": row.settings, **trials[row.run]} for row in campaign.plan.rows],
        "fits": {name: fit_json(fit, rows) for name, (fit, rows) in diagnosis.fits.items()},
        "models": {name: str(campaign.model_path(name)) for name in diagnosis.fits},
        "problems": diagnosis.problems,
        "settings": settings,
        "judgement": judgement_json(diagnosis.study, diagnosis.judgement) if diagnosis.judgement else None,
    }


def _print_diagnosis(campaign: "Campaign", diagnosis: "Diagnosis") -> None:
    for name, (fit, rows) in diagnosis.fits.items():
        print_fit(fit, rows)
        print(f"The model is in {campaign.model_path(name)}.\n")
    if diagnosis.judgement:
        settings = [f"{name} {_setting_text(setting)}" for name, setting in diagnosis.settings.items()]
        print(f"At {', '.join(settings)}:")
        print_judgement(diagnosis.study, diagnosis.judgement)
    print(f"The results are in {campaign.table_path}.")


def _setting_text(setting: object) -> str:
    """A factor's setting, which is a number or a distribution."""
    return f"{setting:g}" if isinstance(setting, float) else str(setting)
