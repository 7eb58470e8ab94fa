"""The options that settle doubts about a table, which are the same for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from ..protocols.tables.options import TableOptions
from .options import Encoding, positive

_MARKS_BY_NAME = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "bar": "|"}
"""A mark may be given by its name, since several are awkward to type in a shell."""

_SEPARATOR_NAMES = "comma, semicolon, tab, space or bar"


def _one_of(marks: list[str], names: str) -> Callable[[str | None], str | None]:
    """An option's callback that takes one of these marks, or its name, and gives the mark."""

    def mark_of(text: str | None) -> str | None:
        if text is None:
            return None
        mark = _MARKS_BY_NAME.get(text.casefold(), text)
        if mark not in marks:
            raise typer.BadParameter(f"must be {names}")
        return mark

    return mark_of


_separator_mark = _one_of([",", ";", "\t", " ", "|"], _SEPARATOR_NAMES)
_decimal_mark = _one_of([".", ","], "point or comma")

Separator = Annotated[str | None, typer.Option(callback=_separator_mark, help=f"Between cells: {_SEPARATOR_NAMES}.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet, by name or number.")]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", callback=positive, help="Of a signal that has no column of times.")
]
_Decimal = Annotated[
    str | None, typer.Option(callback=_decimal_mark, help="point or comma; the other parts thousands.")
]
_Header = Annotated[int | None, typer.Option(min=0, metavar="LINE", help="Of the columns' names; 0 for none.")]
_Dates = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="The order in a date like 01/02/2026.")]

_OPTIONS = {
    "encoding": Encoding,
    "separator": Separator,
    "decimal": _Decimal,
    "header": _Header,
    "sheet": Sheet,
    "dates": _Dates,
}
"""The option for each field of `TableOptions`."""


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Decorates a command that has a parameter `form: TableOptions`.

    Typer is shown the table's options in that parameter's place, and the command receives them all in `form`.
    """

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        form = TableOptions(**{name: arguments.pop(name) for name in _OPTIONS})
        command(**arguments, form=form)

    parameters = _with_form_expanded(command)
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def _with_form_expanded(command: Callable[..., None]) -> list[inspect.Parameter]:
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name == "form":
            for name, option in _OPTIONS.items():
                parameters.append(parameter.replace(name=name, annotation=option, default=None))
        else:
            parameters.append(parameter)
    return parameters
