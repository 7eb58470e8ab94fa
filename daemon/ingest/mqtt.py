"""Parts from an MQTT broker (docs/sources.md)."""

import asyncio
import logging
from typing import Any, NoReturn

import aiomqtt

from ...core.errors import InputError
from ..config.outputs import MqttSettings
from ..network.mqtt import LONGEST_PAUSE_S, NO_DELAY, broker_problem, client_options
from ..status.replies import failure_reply
from ..status.results import to_json
from .health import InputHealth
from .json_source import JsonSource

_FIRST_PAUSE_S = 0.5
"""The pause after a first failure. It doubles with each further one."""

_MOST_QUEUED_MESSAGES = 100_000
"""The broker's session is the queue of parts. A broker that sends all of it at once must not find ours full."""

log = logging.getLogger(__name__)


class MqttPartsInput:
    """Takes parts from `dopusk/<cell>/parts/<device>`, and answers each message on `dopusk/<cell>/replies`.

    It has a connection of its own, since the broker keeps its session: parts should wait for us, and commands must not.
    The MQTT output follows `health`, and is the one that tells the user of a problem.
    """

    def __init__(self, settings: MqttSettings, cell: str, source: JsonSource) -> None:
        self.health = InputHealth()
        self._settings = settings
        self._cell = cell
        self._source = source
        self._options = {
            **client_options(settings),
            "max_queued_incoming_messages": _MOST_QUEUED_MESSAGES,
            "socket_options": NO_DELAY,
        }

    async def run(self) -> NoReturn:
        """Takes parts until it is cancelled, and connects again after each failure."""
        pause_s = _FIRST_PAUSE_S
        while True:
            problem = await self._take_until_failure()
            if self.health.is_connected:
                pause_s = _FIRST_PAUSE_S
            self.health.note_failure(problem)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _take_until_failure(self) -> str:
        """Makes one connection, and says why it ended."""
        try:
            await self._connect_and_take()
        except aiomqtt.MqttError as error:
            return broker_problem(self._settings, error)
        except Exception as error:  # a fault here must not stop the recording
            problem = str(error) or type(error).__name__
            if problem != self.health.problem:
                log.exception("[mqtt] failed to take parts")
            return problem

    async def _connect_and_take(self) -> NoReturn:
        # A client that has been connected once may seem to connect again when it has not, so each is new.
        client = aiomqtt.Client(identifier=f"dopusk-{self._cell}/parts", clean_session=False, **self._options)
        client._client.manual_ack_set(True)  # aiomqtt 2 has no way of its own to acknowledge after the commit
        async with client:
            await client.subscribe(f"dopusk/{self._cell}/parts/+", qos=1)
            self.health.note_connected()
            while True:
                message = await anext(client.messages)
                reply = await self._take(message)
                client._client.ack(message.mid, message.qos)
                if reply:
                    await client.publish(f"dopusk/{self._cell}/replies", to_json(reply), qos=1)

    async def _take(self, message: aiomqtt.Message) -> dict[str, Any] | None:
        """Records a message's parts, and gives the reply. It gives None for a message that is to be ignored."""
        if message.retain or not message.payload:
            return None  # a retained message comes again with each subscription, and an empty one only deletes it
        device = message.topic.value.rpartition("/")[2]
        try:
            reply = {"ok": True, **await self._source.take(device, message.payload, patient=True)}
        except InputError as error:
            reply = failure_reply(error)
        return {**reply, "device": device}
