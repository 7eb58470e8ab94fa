"""The config file of a cell (docs/configuration.md). The rest of the program takes its settings classes from here."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pydantic import ValidationInfo, model_validator

from ...core.errors import InputError
from ...core.files import read_file
from ...core.settings import parse_settings, wrong
from .cross_checks import Problem, find_problems, unknown_names
from .sections import Sections, WebSettings


class Config(Sections):
    """A cell's config, whose sections have been checked against each other. `Sections` lists them."""

    @model_validator(mode="after")
    def _sections_fit_together(self, info: ValidationInfo) -> Self:
        live = bool((info.context or {}).get("live"))
        if problem := next(find_problems(self, live), None):
            raise wrong(problem.message, *problem.place)
        return self

    def unknown_names(self) -> Iterator[Problem]:
        """Finds each name that the config asks for and that none of its devices has."""
        return unknown_names(self)


def load_config(path: Path, live: bool = False) -> Config:
    """Reads and checks a config. With `live`, everything that a parameter reads must come from one of its devices."""
    context = {"folder": path.absolute().parent, "live": live}
    return parse_settings(Config, read_file(path), str(path), context)


def web_settings(listen: str) -> WebSettings:
    """Makes the section `[web]` from the option `--listen`."""
    try:
        return WebSettings(listen=listen)
    except ValueError:
        raise InputError("--listen should be HOST:PORT, as 127.0.0.1:8750") from None
