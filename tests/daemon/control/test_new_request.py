"""A request is one class and one line in the table. This module stands for the file of such a request."""

import asyncio
from typing import Literal

import pytest

from dopusk.core.errors import InputError
from dopusk.core.records import Report
from dopusk.core.settings import Positive
from dopusk.daemon.control.client import ask_daemon
from dopusk.daemon.control.handlers.base import SignedRequest
from dopusk.daemon.control.requests import REQUESTS, load_request
from dopusk.daemon.service import service
from tests.support.waiting import eventually


class CleanedRequest(SignedRequest):
    action: Literal["cleaned"]
    minutes: Positive = 15

    async def handle(self, context):
        hours = self.minutes / 60
        await context.record(Report(context.now_ns(), "maintenance", "cleaning", downtime_h=hours, by=self.by))
        return {"action": self.action, "hours": hours}


async def test_a_registered_request_is_checked_handled_and_recorded(cell, monkeypatch):
    monkeypatch.setitem(REQUESTS, "cleaned", f"{__name__}:CleanedRequest")
    cell.config["parameters"]["d"] = {"upper": 20}

    async def ask(**request):
        return await asyncio.to_thread(ask_daemon, cell.data_dir, request)

    async with service(cell.load()):
        await eventually((cell.data_dir / "control.sock").exists)
        assert await ask(action="cleaned", minutes=30, by="Olga") == {"ok": True, "action": "cleaned", "hours": 0.5}
        with pytest.raises(InputError, match="the request: minutes: should be greater than 0"):
            await ask(action="cleaned", minutes=0)
        with pytest.raises(InputError, match='did you mean "cleaned"'):
            await ask(action="cleand")
    (report,) = cell.records(Report)
    assert (report.cause, report.downtime_h, report.by) == ("cleaning", 0.5, "Olga")


@pytest.mark.parametrize("action", REQUESTS)
def test_each_action_is_in_the_table_under_a_class_that_takes_it(action):
    assert action in load_request(action).model_fields["action"].annotation.__args__
