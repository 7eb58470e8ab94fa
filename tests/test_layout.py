"""The lists in pyproject.toml name every package, so that none escapes the wheel or the rules of the layers."""

import tomllib

from tests.support.shared import ROOT

TOOL = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]
NOT_INSTALLED = {"benchmarks", "tests", "tools"}
WITHOUT_CODE = {"dopusk.config", "dopusk.systemd"}


def top_folders():
    return {path.parent.name for path in ROOT.glob("*/__init__.py")} - NOT_INSTALLED


def test_every_package_is_installed():
    found = [path.parent.relative_to(ROOT) for top in top_folders() for path in (ROOT / top).rglob("*.py")]
    assert set(TOOL["setuptools"]["packages"]) == {".".join(["dopusk", *path.parts]) for path in found}


def test_every_top_folder_has_its_layer():
    """import-linter cannot see that for itself, since `dopusk` is a namespace and no package."""
    layers = TOOL["importlinter"]["contracts"][0]["layers"]
    placed = {name.strip() for layer in layers for name in layer.split("|")}
    assert placed == set(TOOL["importlinter"]["root_packages"])
    assert placed == {f"dopusk.{top}" for top in top_folders()} - WITHOUT_CODE
