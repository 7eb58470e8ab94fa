"""Parts that are sent as JSON, by either way: checked, recorded, and only then answered."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ...core.errors import InputError, OperationError, suggest
from ...core.records import Input, Part, Taken, Unreadable
from ...core.text import quoted
from ...drivers.clock import HostClock
from ...protocols.gauges.deduplication import DeduplicationIndex, digest_of
from ...protocols.gauges.part_messages import SentPart, parse_parts
from ..status.cell import Status
from .acknowledgements import CommitAcknowledgements
from .queue import CELLS_A_COMMIT

_KEPT_BYTES = 4096
_MOST_IGNORED = 20
_MOST_WAITING = 32


class UnknownDeviceError(InputError):
    pass


class JsonSource:
    def __init__(
        self,
        live: Status,
        clock: HostClock,
        receipts: CommitAcknowledgements,
        ledgers: Mapping[str, DeduplicationIndex],
    ) -> None:
        self._live, self._clock, self._receipts = live, clock, receipts
        self.devices = live.config.senders
        self._ledgers = {name: copy.deepcopy(ledgers.get(name, DeduplicationIndex())) for name in self.devices}
        self._messages, self._waiting = Counter[str](), 0

    async def take(self, device: str, payload: bytes, patient: bool = False) -> dict[str, Any]:
        """Unless it is `patient`, a journal that is failing or slow raises `OperationError`."""
        if device not in self.devices:
            advice = suggest(device[:100], self.devices)
            raise UnknownDeviceError(f'there is no device {quoted(device)} with driver = "json"; {advice}')
        if not patient and (self._live.journal_fault or self._waiting >= _MOST_WAITING):
            raise OperationError("the journal is failing or behind, and nothing was taken; send it again later")
        self._messages[device] += 1
        now_ns, number, ledger = self._clock.now_ns, self._messages[device], self._ledgers[device]
        try:
            sent = parse_parts(payload, self.devices[device].columns)
        except InputError as error:
            text = payload[:_KEPT_BYTES].decode(errors="backslashreplace")
            await self._record([Unreadable(now_ns(), device, number, text, f"is refused: {error}")], patient)
            raise
        fresh = _not_yet_taken(sent, ledger)
        # Each batch is a commit. A resend has an empty one, since its first sending may be on the way to the disk.
        size = max(CELLS_A_COMMIT // len(self.devices[device].columns), 1)
        records: list[Input] = []
        for start in range(0, max(len(fresh), 1), size):
            batch = fresh[start : start + size]
            records += [Part(now_ns(), device, number, each.fields, each.measured_ns) for each in batch]
            taken = Taken(now_ns(), device, ids=tuple(digest_of(each.id) for each in batch if each.id))
            ledger.take(taken)
            records.append(taken)
        await self._record(records, patient)
        return {
            "taken": len(fresh),
            "repeated": len(sent) - len(fresh),
            "id": sent[-1].id if sent else None,
            "ignored": sorted({key for each in sent for key in each.ignored})[:_MOST_IGNORED],
        }

    async def _record(self, records: list[Input], patient: bool) -> None:
        self._waiting += 1
        try:
            await self._receipts.record(*records, patient=patient)
        except OperationError:
            raise OperationError("the journal has not confirmed it; send it again with the same ids") from None
        finally:
            self._waiting -= 1


def _not_yet_taken(sent: Sequence[SentPart], ledger: DeduplicationIndex) -> list[SentPart]:
    known = set(ledger.ids)
    fresh = []
    for each in sent:
        if each.id:
            digest = digest_of(each.id)
            if digest in known:
                continue
            known.add(digest)
        fresh.append(each)
    return fresh
