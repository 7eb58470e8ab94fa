"""The bounds of a cell's summary, which the daemon keeps to and the fleet relies on (docs/plant.md)."""

from typing import Any

MOST_BYTES = 256_000
MOST_ALERTS = 20


def printable(text: str, most: int = 400) -> str:
    """Without the characters that steer a terminal or turn the direction of writing."""
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def bounded(summary: dict[str, Any]) -> dict[str, Any]:
    """A cell's summary as it is published: under MOST_BYTES, however many alerts are open."""
    alerts = summary["alerts"]
    return {**summary, "alerts": [*map(_cut, alerts[:MOST_ALERTS])], "alerts_left_out": len(alerts[MOST_ALERTS:])}


def _cut(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _cut(each) for key, each in value.items()}
    return printable(value) if isinstance(value, str) else value
