"""Parts from an MQTT broker (docs/sources.md)."""

import contextlib
import socket
from collections.abc import AsyncIterator
from typing import Any

import aiomqtt

from ...core.errors import InputError
from ...core.tasks import running
from ..status.results import to_json
from .json_source import JsonSource


@contextlib.asynccontextmanager
async def taking_parts(intake: JsonSource, cell: str, options: dict[str, Any]) -> AsyncIterator[None]:
    """A connection of its own, since the broker keeps its session: parts should wait for us, and commands must not."""
    # The session is the queue. A broker that sends all of it at once must not find ours full.
    options = {**options, "max_queued_incoming_messages": 100_000}
    # Otherwise each reply waits 40 ms behind the acknowledgement before it.
    options["socket_options"] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    client = aiomqtt.Client(identifier=f"dopusk-{cell}/parts", clean_session=False, **options)
    client._client.manual_ack_set(True)  # aiomqtt 2 has no way of its own to acknowledge after the commit
    async with client:
        await client.subscribe(f"dopusk/{cell}/parts/+", qos=1)
        async with running([_listen(client, intake, cell)]):
            yield


async def _listen(client: aiomqtt.Client, intake: JsonSource, cell: str) -> None:
    async for message in client.messages:
        device, reply = message.topic.value.rpartition("/")[2], None
        # A retained message comes again with each subscription, and an empty one only deletes it.
        if message.payload and not message.retain:
            try:
                reply = {"ok": True, **await intake.take(device, message.payload, patient=True)}
            except InputError as error:
                reply = {"ok": False, "status": 2, "problem": str(error)}
        client._client.ack(message.mid, message.qos)
        if reply:
            await client.publish(f"dopusk/{cell}/replies", to_json({**reply, "device": device}), qos=1)
