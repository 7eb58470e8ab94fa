"""Brings each catalogue in core/locale/ up to date with the code. Given a language's code, it begins a new one too."""

import argparse
import ast
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_file
from babel.messages.pofile import read_po, write_po

ROOT = Path(__file__).parents[1]
LOCALE = ROOT / "core" / "locale"
SOURCE_FOLDERS = "cli", "core", "daemon", "drivers", "fleet", "protocols", "reports"

_KEYWORDS: dict[str, Any] = {
    "_": None,
    "pgettext": ((1, "c"), 2),
    "ngettext": (1, 2),
    "npgettext": ((1, "c"), 2, 3),
}
"""For each function that marks a text, which of its arguments are the context and the templates."""

_JAVASCRIPT_OPTIONS = {"template_string": True, "parse_template_string": True, "jsx": False}
_LINE_WIDTH = 120


def extract_template() -> Catalog:
    """Every text that the code marks for translation, with the files that it is in."""
    template = Catalog(project="dopusk")
    paths = sorted(path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*"))
    for path in paths:
        if path.suffix == ".py":
            found = extract_from_file(_extract_python, path, _KEYWORDS)
        elif path.suffix == ".js":
            found = extract_from_file("javascript", path, _KEYWORDS, options=_JAVASCRIPT_OPTIONS)
        else:
            continue
        for line, message_id, _, context in found:
            message = template.add(message_id, locations=[(str(path.relative_to(ROOT)), line)], context=context)
            message.flags.discard("python-format")  # a per cent sign is only text here
    return template


def _extract_python(file: Any, keywords: Collection[str], comment_tags: object, options: object) -> Iterator[Any]:
    """A method of extraction for Babel. Its own misses a text that is the value of another's placeholder."""
    calls = [node for node in ast.walk(ast.parse(file.read())) if isinstance(node, ast.Call)]
    for call in sorted(calls, key=lambda node: (node.lineno, node.col_offset)):
        if isinstance(call.func, ast.Name) and call.func.id in keywords:
            texts = tuple(each.value if isinstance(each, ast.Constant) else None for each in call.args)
            if not texts or texts[0] is None:
                raise SystemExit(f"{file.name} line {call.lineno}: a text for translation must be a literal")
            yield call.lineno, call.func.id, texts, []


def update_catalogue(language: str, template: Catalog) -> int:
    """Adds the new texts to a language's catalogue and drops the old. It gives how many are not translated."""
    path = LOCALE / f"{language}.po"
    if path.exists():
        with path.open("rb") as file:
            catalogue = read_po(file)
    else:
        catalogue = Catalog(locale=language, project="dopusk", header_comment="", fuzzy=False)
    catalogue.update(template, no_fuzzy_matching=True, update_creation_date=False)
    # Babel would fill these in with made-up names and addresses.
    catalogue.msgid_bugs_address = ""
    catalogue.last_translator = catalogue.last_translator.removeprefix("FULL NAME <EMAIL@ADDRESS>")
    catalogue.language_team = "" if "LL@li.org" in catalogue.language_team else catalogue.language_team
    for message in catalogue:
        message.flags.discard("python-format")
    with path.open("wb") as file:
        write_po(file, catalogue, width=_LINE_WIDTH, ignore_obsolete=True, include_lineno=False)
    return sum(not all(_translations_of(message.string)) for message in catalogue if message.id)


def _translations_of(translated: Any) -> list[str]:
    return list(translated) if isinstance(translated, list | tuple) else [translated]


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.catalogues", description=__doc__)
    parser.add_argument("language", nargs="*", help="as de or pt_BR")
    languages = {*parser.parse_args().language, *(path.stem for path in LOCALE.glob("*.po"))}
    template = extract_template()
    for language in sorted(languages):
        print(f"core/locale/{language}.po: {update_catalogue(language, template)} texts are still to be translated")


if __name__ == "__main__":
    main()
