"""What the journal says of the load."""

from dopusk.core.records import Alert, StandEvent


class LoadReport:
    """Reads records as an operator would: the open alert, and the load that a finished jog of the press has left."""

    def __init__(self, records=()):
        self.alert = None
        self.held_n = None
        self.alerts_raised = 0
        self._is_jogging_press = False
        for record in records:
            self.take(record)

    def take(self, record):
        match record:
            case Alert(kind="stand_loaded"):
                self.alert = None if record.state == "cleared" else record
                self.alerts_raised += record.state == "raised"
            case StandEvent(event="jog" | "home" | "run" | "unload" as command, detail=detail):
                self._is_jogging_press = command == "jog" and detail["axis"] == "press"
                if detail.get("axis") != "slide":
                    self.held_n = None
            case StandEvent(event="rest", detail={"outcome": "done", "memory": memory}) if self._is_jogging_press:
                self.held_n = memory["held_n"]

    def accounts_for(self, load_n):
        """Whether the journal tells of this load. A held load may be a tenth and the noise over its figure."""
        return bool(self.alert) or (self.held_n is not None and load_n < 1.1 * self.held_n + 4)
