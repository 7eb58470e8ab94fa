"""The requests by which an operator acknowledges an alert, or tells of a tool change or a correction."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from ....core.errors import InputError, suggest
from ....core.records import Alert, Command
from ....core.settings import Number, Whole
from ...config.parameters import ParameterSettings
from ...monitor.production.machine import plain
from .base import RequestContext, ShortText, SignedRequest


class OperatorRequest(SignedRequest):
    """Becomes one `Command` for each parameter or alert that it is about."""

    action: Literal["acknowledge", "tool_change", "adjust"]
    id: ShortText | None = None
    """The id of the alert that is acknowledged, or the beginning of it."""
    parameter: ShortText | None = None
    """Without this or `tool`, a tool change or a correction is about every parameter."""
    tool: ShortText | Whole | None = None
    """The tool that was changed. It stands for all parameters that name it."""
    amount: Annotated[Number, Field(gt=-1e30, lt=1e30)] | None = None
    """The size of a correction, in the parameter's unit."""

    async def handle(self, context: RequestContext) -> dict[str, Any]:
        parameters = self._chosen_parameters(context.status.config.parameters)
        if self.amount is not None and not (self.action == "adjust" and self.parameter):
            raise InputError("an amount needs the action adjust, and a parameter")
        if self.action == "acknowledge":
            alerts = self._chosen_alerts(context.status.alerts.values())
            commands = [self._command(context, each.parameter or each.subject or "", each.kind) for each in alerts]
        else:
            commands = [self._command(context, name) for name in parameters]
        if not commands:
            raise InputError("the cell has no parameters")
        await context.record(*commands)
        return {"action": self.action, "about": [command.about for command in commands]}

    def _command(self, context: RequestContext, about: str, alert_kind: str | None = None) -> Command:
        return Command(context.now_ns(), self.action, about, alert_kind, self.amount, self.comment, self.by)

    def _chosen_parameters(self, parameters: Mapping[str, ParameterSettings]) -> list[str]:
        """Lists the parameters that the request is about: those of its tool, the one that it names, or all."""
        if self.parameter and self.parameter not in parameters:
            raise InputError(f'there is no parameter "{self.parameter}"; {suggest(self.parameter, parameters)}')
        if self.tool is not None:
            if self.action != "tool_change" or self.parameter:
                raise InputError("a tool needs the action tool_change, and no parameter")
            return _parameters_of_tool(str(self.tool), parameters)
        return [self.parameter] if self.parameter else list(parameters)

    def _chosen_alerts(self, open_alerts: Collection[Alert]) -> list[Alert]:
        """Finds the one alert that `id` names, or all those of `parameter`."""
        alerts = [alert for alert in open_alerts if alert.id.startswith(self.id or "")]
        if self.parameter is not None:
            alerts = [alert for alert in alerts if alert.parameter == self.parameter]
        names_nothing = not (self.id or self.parameter)
        is_ambiguous = self.id and len(alerts) > 1
        if not alerts or names_nothing or is_ambiguous:
            listed = "; ".join(f"{each.id} {each.kind} {each.parameter or each.subject}" for each in open_alerts)
            raise InputError(f"name one open alert by its id, or a parameter that has some. Open: {listed or 'none'}")
        return alerts


def _parameters_of_tool(tool: str, parameters: Mapping[str, ParameterSettings]) -> list[str]:
    tool_of = {name: plain(settings.tool) for name, settings in parameters.items() if settings.tool}
    names = [name for name, its_tool in tool_of.items() if its_tool == plain(tool)]
    if not names:
        raise InputError(f'no parameter has tool = "{tool}"; {suggest(tool, tool_of.values())}')
    return names
