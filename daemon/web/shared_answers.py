"""Answers that take work, made off the event loop and once for all viewers."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from aiohttp import web

from ..status.results import to_json

_FRESH_FOR_S = 0.5
"""How long an answer with no revision serves. This bounds the work, however many viewers there are."""


@dataclass(frozen=True)
class _Answer:
    """The JSON for one route, which may still be in the making."""

    body: asyncio.Future[str]
    revision: object
    begun_s: float

    def serves(self, revision: object) -> bool:
        """Whether it will do for a request that wants this revision. One that is still being made always does."""
        if not self.body.done():
            return True
        if self.body.exception():
            return False
        if revision is None:
            return time.monotonic() - self.begun_s <= _FRESH_FOR_S
        return revision == self.revision


class SharedAnswers:
    """Makes answers in one thread of its own, so that viewers can take no more than that from the recording."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "web")
        self._answers: dict[str, _Answer] = {}

    async def respond(self, key: str, work: Callable[[], object], revision: object = None) -> web.Response:
        """Responds with what `work` gives, as JSON.

        The answer is kept under `key`, and serves until its `revision` changes or, with none, for a moment.
        """
        answer = self._answers.get(key)
        if answer is None or not answer.serves(revision):
            body = asyncio.get_running_loop().run_in_executor(self._thread, lambda: to_json(work()))
            answer = _Answer(body, revision, time.monotonic())
            self._answers[key] = answer
        text = await asyncio.shield(answer.body)  # a viewer who leaves must not cancel it for the others
        return web.json_response(text=text)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
