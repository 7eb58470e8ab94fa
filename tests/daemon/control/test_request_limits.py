"""The size of a request, over the network and on the socket."""

import asyncio

import pytest

from dopusk.core.errors import OperationError
from dopusk.daemon.control.client import ask_daemon
from dopusk.daemon.service import running_service
from tests.support.waiting import eventually


async def test_a_request_over_its_limit_is_refused_and_the_next_is_obeyed(cell):
    cell.config["parameters"]["d"] = {"upper": 20}
    async with running_service(cell.load()) as daemon:
        request = b'{"action": "tool_change"}'
        assert "at most 60000 bytes" in (await daemon.dispatcher.answer(request.ljust(60_001), True))["problem"]
        assert (await daemon.dispatcher.answer(request.ljust(60_000), True))["ok"]
        await eventually((cell.data_dir / "control.sock").exists)
        with pytest.raises(OperationError, match="cannot be reached"):
            await asyncio.to_thread(ask_daemon, cell.data_dir, {"action": "tool_change", "comment": " " * 2**25})
        assert (await asyncio.to_thread(ask_daemon, cell.data_dir, {"action": "tool_change"}))["ok"]
