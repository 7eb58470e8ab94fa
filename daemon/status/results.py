"""Results as JSON, the same on MQTT, over HTTP and from the command line (docs/interfaces.md)."""

import json
from dataclasses import asdict
from typing import Any

from ...core.records import Alert, Assessment, CellAssessment, CellFigures, ModelVersion, TrialResult, iso_time
from ...core.translation import Language

Shown = Alert | Assessment | CellAssessment | CellFigures | ModelVersion | TrialResult


def view(cell: str, result: Shown, replay: bool = False, language: Language = "en") -> dict[str, Any]:
    fields = asdict(result) if isinstance(result, ModelVersion) else dict(vars(result))
    fields |= fields.pop("figures", {})
    if isinstance(result, Alert):
        del fields["message_ru"], fields["translations"]
        messages = result.words.in_every_language()
        fields |= {"message": result.words.render(language), "messages": messages}
    return {"time": iso_time(fields.pop("time_ns")), "cell": cell, **fields, **({"replay": True} if replay else {})}


def to_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
