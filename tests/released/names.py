"""Finds the public names that need no running daemon: those of Python, the commands and the TOML files.

Each name is one line of text. A line states one thing that a user may rely on, so that an addition to dopusk only adds
lines, and any other change removes one.
"""

import dataclasses
import dis
import importlib
import inspect
import pkgutil
import re
import typing

import typer
from pydantic import BaseModel

from dopusk.cli import app

from .folder import RELEASE
from .internals import DRIVERS

PUBLIC_PACKAGES = ("dopusk.analysis", "dopusk.drivers")

PUBLIC_SPECIAL_METHODS = ("__call__", "__getitem__", "__iter__", "__len__")
"""Those that a user calls through Python's syntax, and that no dataclass has unasked."""

RELEASED_LANGUAGES = ("en", "ru")
"""Any language with a catalogue will do, so no type lists these. They are tried instead."""

TELLING_KEYS = {
    "config": {"cell", "devices", "journal"},
    "program": {"steps"},
    "campaign": {"steps", "responses"},
    "study": {"parameters", "optimise"},
    "stage": {"service", "uptime"},
    "functions": {"functions", "units"},
    "risk": {"elements", "allowed_risk"},
}
"""The top-level keys by which each kind of TOML file is told. Its class is private, and may be renamed or moved."""


def python_names():
    names = set()
    for package in map(importlib.import_module, PUBLIC_PACKAGES):
        for name in package.__all__:
            names.update(names_of_object(f"{package.__name__}.{name}", getattr(package, name)))
    return names


def names_of_object(path, value):
    """Yields the lines of one public object, and of all that it offers."""
    yield path
    if inspect.isclass(value):
        yield from _constructor_names(path, value)
        yield from _member_names(path, value)
    elif inspect.isfunction(inspect.unwrap(value)):
        yield from _call_names(path, inspect.signature(value).parameters.values())
    elif isinstance(value, tuple | list | dict | frozenset):
        yield from (f"{path} holds {item!r}" for item in value)


def _constructor_names(path, cls):
    for base in cls.__mro__[1:]:
        if issubclass(base, Exception) and base.__module__ == "builtins":
            yield f"{path} is caught as {base.__name__}"
    if inspect.isabstract(cls):
        yield f"{path} needs of a subclass: {', '.join(sorted(cls.__abstractmethods__))}"
    try:
        signature = inspect.signature(cls)
    except ValueError:  # an exception with no constructor of its own
        return
    yield from _call_names(path, signature.parameters.values())


def _member_names(path, cls):
    """A field, a property and an attribute are read alike, so one may become another."""
    for name in _attributes_of(cls):
        if name.startswith("_") and name not in PUBLIC_SPECIAL_METHODS:
            continue
        yield f"{path}.{name}"
        member = getattr(cls, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            parameters = inspect.signature(member).parameters.values()
            yield from _call_names(f"{path}.{name}", [each for each in parameters if each.name != "self"])
            yield f"{path}.{name} is {'awaited' if inspect.iscoroutinefunction(member) else 'called'}"


def _attributes_of(cls):
    """Finds what dopusk declares in a class and its bases, and what their constructors assign."""
    attributes = set()
    for base in cls.__mro__:
        if base is tuple:
            attributes.update(["__getitem__", "__iter__", "__len__"])
        if not base.__module__.startswith("dopusk."):
            continue
        attributes.update(vars(base), inspect.get_annotations(base))
        constructor = vars(base).get("__init__")
        if inspect.isfunction(constructor):
            steps = dis.get_instructions(constructor)
            attributes.update(step.argval for step in steps if step.opname == "STORE_ATTR")
    return attributes - {"model_config"}


def _call_names(path, parameters):
    """Yields each way to make a call by position, each keyword, and each default."""
    positional = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    required = [each for each in parameters if each.default is each.empty]
    required_keywords = sorted(f"{each.name}=…" for each in required if each.kind == each.KEYWORD_ONLY)
    fewest = sum(each in required for each in positional)
    for count in range(fewest, len(positional) + 1):
        arguments = [each.name for each in positional[:count]]
        yield f"{path}({', '.join(arguments + required_keywords)})"
    for each in parameters:
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{path} takes any {each.kind.description} arguments"
        elif each.kind != each.POSITIONAL_ONLY:
            yield f"{path} takes {each.name}=…"
        if each.default is not each.empty:
            yield f"{path} has the default {each.name}={_shown(each.default)}"


def _shown(default):
    """Gives a default as text that is the same in every process."""
    if inspect.isroutine(default):
        return "<function>"
    if dataclasses.is_dataclass(default) or isinstance(default, BaseModel):
        return f"<{type(default).__name__}>"
    return re.sub(r" at 0x\w+", "", repr(default))


def command_names():
    return set(_names_of_command("dopusk", typer.main.get_command(app)))


def _names_of_command(path, command):
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for position, argument in enumerate(arguments, 1):
        yield from _parameter_names(f"{path} ARGUMENT-{position}", argument, command)
    for option in command.params:
        if option.param_type_name == "option":
            kind = "" if option.is_flag else " VALUE"
            for spelling in option.opts:
                yield from _parameter_names(f"{path} {spelling}{kind}", option, command)
            yield from (f"{path} {spelling}" for spelling in option.secondary_opts)
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _names_of_command(f"{path} {name}", subcommand)


def _parameter_names(path, parameter, command):
    yield path
    if not parameter.required:
        yield f"{path} may be left out"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{path} may be repeated"
    if parameter.default is not None and parameter.default is not False:
        yield f"{path} has the default {parameter.default}"
    yield from (f"{path} may be {choice}" for choice in _choices_of(parameter, command))


def _choices_of(parameter, command):
    """Reads them from the help, as `csv|dfq`, since Typer's versions keep them in different places."""
    if "--language" in parameter.opts:
        parsed = [command.make_context("", ["--language", language]) for language in RELEASED_LANGUAGES]
        return [context.params[parameter.name] for context in parsed]
    usage, _ = parameter.get_help_record(typer.Context(command)) or ("", "")
    choices = re.search(r"[\w-]+(\|[\w-]+)+", usage)
    return choices[0].split("|") if choices else []


def settings_names():
    """Gives the keys of the config, of each driver's table, and of the other TOML files."""
    names = set()
    files = _file_models()
    for kind, model in files.items():
        names.update(_key_names(f"{kind}: ", model))
    for language in RELEASED_LANGUAGES:
        config = files["config"].model_validate({"cell": {"name": "lathe", "language": language}})
        names.add(f"config: cell.language may be {config.cell.language!r}")
    for driver in DRIVERS:
        names.update(_key_names(f"driver {driver}: ", DRIVERS[driver].settings_type))
    return names


def _file_models():
    """Gives the model of each kind of TOML file: the smallest that has its telling keys."""
    smallest_first = sorted(_all_models(), key=lambda model: len(model.model_fields))
    files = {}
    for kind, keys in TELLING_KEYS.items():
        files[kind] = next(model for model in smallest_first if keys <= model.model_fields.keys())
    return files


def _all_models():
    """Imports every module that reads a TOML file, and gives their Pydantic models."""
    models = set()
    for package in map(importlib.import_module, ("dopusk.cli", "dopusk.daemon")):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not found.name.endswith("__main__"):
                classes = filter(inspect.isclass, vars(importlib.import_module(found.name)).values())
                models.update(cls for cls in classes if _is_model(cls))
    return models


def _is_model(annotation):
    is_class = inspect.isclass(annotation) and not typing.get_origin(annotation)
    return is_class and issubclass(annotation, BaseModel)


def _key_names(prefix, model, outer=()):
    """Yields the lines of a table's keys. One that can hold tables of its own kind is followed only once."""
    if model in outer:
        return
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        if not field.is_required():
            yield f"{key} may be left out"
        if isinstance(field.default, int | float | str | tuple):
            yield f"{key} has the default {field.default!r}"
        yield from _value_names(key, field.annotation, (*outer, model))


def _value_names(key, annotation, outer):
    """Yields the choices of a key's value and the keys below it. A `*` is any name, and `[]` any entry of a list."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if _is_model(annotation):
        yield from _key_names(f"{key}.", annotation, outer)
    elif origin is typing.Literal:
        yield from (f"{key} may be {choice!r}" for choice in arguments)
    elif origin is dict:
        yield from _value_names(f"{key}.*", arguments[1], outer)
    else:
        below = f"{key}[]" if origin in (list, tuple) else key
        for argument in arguments:
            yield from _value_names(below, argument, outer)


def json_names(source, value):
    """Gives a line for each key of a JSON value, as `GET /api/state: .alerts[].id`."""
    return {source, *(f"{source}: {path}" for path in _key_paths("", value))}


def _key_paths(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _key_paths(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _key_paths(f"{path}[]", item)


COLLECTORS = {"python": python_names, "commands": command_names, "settings": settings_names}


def pinned_names(group):
    return set((RELEASE / "names" / f"{group}.txt").read_text("utf-8").splitlines())


def lost_names(pinned, offered):
    return sorted(set(pinned) - set(offered))
