"""The alerts about files of a folder that are not taken (docs/sources.md)."""

import logging
from collections.abc import Mapping, Sequence, Set
from pathlib import Path

from ...core.records import Condition
from ...core.translation import Rendered, Text, _, joined
from ...protocols.gauges.deduplication import DeduplicationIndex
from ..base import Context

_MOST_ALERTS = 20
"""Further bad files are only logged, so that a folder full of them does not bury every other alert."""

_NAMED_DOUBTS = 5
"""How many of the files in doubt their alert names. The log has them all."""

_WHOLE_FOLDER = "."
"""Stands for a file's name in the alert about files in doubt. No file can have it."""

log = logging.getLogger(__name__)


class FileAlerts:
    """Raises and clears a folder's `bad_file` alerts. Which ones are open is kept in its de-duplication index."""

    def __init__(self, device: str, folder: Path, known: DeduplicationIndex, context: Context) -> None:
        self._device = device
        self._folder = folder
        self._known = known
        self._context = context
        self._logged: set[str] = set()
        self._reported_doubts: set[str] = set()

    def report_problems(self, problems: Mapping[str, Text | None]) -> None:
        """Keeps an alert open for each bad file. Those for which there is no room are logged."""
        alerted = set(self._known.bad_files) - {_WHOLE_FOLDER}
        for name in sorted(alerted - problems.keys()):
            self._clear(name, _("{name} has been mended or removed.", name=name))
        alerted &= problems.keys()
        self._logged &= problems.keys()
        for name, problem in problems.items():
            if problem is None or name in alerted:
                continue
            if len(alerted) < _MOST_ALERTS:
                alerted.add(name)
                self._raise(name, self._describe_problem(problem, is_last=len(alerted) == _MOST_ALERTS))
            elif name not in self._logged:
                self._logged.add(name)
                log.warning("%s: a file is not taken: %s", self._device, problem)

    def report_doubts(self, doubts: Set[str]) -> None:
        """Keeps one alert open for all the files that may have been taken before. It is raised anew if more appear."""
        new_doubts = doubts - self._reported_doubts
        is_open = _WHOLE_FOLDER in self._known.bad_files
        if is_open and not doubts:
            self._clear(_WHOLE_FOLDER, _("No file is in doubt any longer."))
        elif new_doubts:
            for name in sorted(new_doubts):
                log.warning("%s: %s may have been taken before; touch it if it is new", self._device, name)
            if is_open and self._reported_doubts:
                self._clear(_WHOLE_FOLDER, _("More files are in doubt: see the new alert."))
            self._raise(_WHOLE_FOLDER, self._describe_doubts(sorted(doubts)))
        self._reported_doubts = set(doubts)

    def _describe_problem(self, problem: Text, is_last: bool) -> Text:
        """The text of a bad file's alert. The last one for which there is room says that there may be more."""
        reason = Rendered({language: text.rstrip(".") for language, text in problem.in_every_language().items()})
        sentences = [_("A file in {folder} is not taken: {reason}.", folder=self._folder, reason=reason)]
        if is_last:
            sentences.append(_("Further bad files are reported as these are mended."))
        return joined(" ", sentences)

    def _describe_doubts(self, names: Sequence[str]) -> Text:
        examples = ", ".join(names[:_NAMED_DOUBTS])
        if len(names) > _NAMED_DOUBTS:
            examples += ", …"
        return _(
            "Files in {folder} are not taken, as they may have been taken before: {examples} ({count} in all, "
            "listed in the log). Touch those that are new, and move the others out of the folder.",
            folder=self._folder,
            examples=examples,
            count=len(names),
        )

    def _raise(self, name: str, text: Text) -> None:
        self._record(name, text, is_bad=True)

    def _clear(self, name: str, text: Text) -> None:
        self._record(name, text, is_bad=False)

    def _record(self, name: str, text: Text, is_bad: bool) -> None:
        self._known.note_bad_file(name, is_bad)
        subject = f"{self._device}/{name}"
        self._context.emit(Condition.saying(self._context.clock.now_ns(), "bad_file", subject, is_bad, text))
