"""The options that settle doubts about a table, the same for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from ..protocols.tables.options import UNAIDED, TableOptions
from .options import Encoding, positive

__all__ = ["UNAIDED", "Rate", "Separator", "Sheet", "TableOptions", "reads_tables"]

_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "bar": "|"}


def _one_of(marks: str, names: str) -> Callable[[str | None], str | None]:
    def mark_of(text: str | None) -> str | None:
        if text is not None and (text := _MARKS.get(text.casefold(), text)) not in list(marks):
            raise typer.BadParameter(f"must be {names}")
        return text

    return mark_of


_SEPARATORS = "comma, semicolon, tab, space or bar"
Separator = Annotated[
    str | None, typer.Option(callback=_one_of(",;\t |", _SEPARATORS), help=f"Between cells: {_SEPARATORS}.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet, by name or number.")]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", callback=positive, help="Of a signal that has no column of times.")
]
_OPTIONS = {
    "encoding": Encoding,
    "separator": Separator,
    "decimal": Annotated[
        str | None,
        typer.Option(callback=_one_of(".,", "point or comma"), help="point or comma; the other parts thousands."),
    ],
    "header": Annotated[int | None, typer.Option(min=0, metavar="LINE", help="Of the columns' names; 0 for none.")],
    "sheet": Sheet,
    "dates": Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="The order in a date like 01/02/2026.")],
}


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Puts these options in the place of the command's parameter `form`, which then holds them all."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        form = TableOptions(**{name: arguments.pop(name) for name in _OPTIONS})
        command(**arguments, form=form)

    parameters = []
    for each in inspect.signature(command).parameters.values():
        options = (each.replace(name=name, annotation=kind, default=None) for name, kind in _OPTIONS.items())
        parameters += options if each.name == "form" else [each]
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
