"""The command that plans an experiment and writes its CNC program."""

import csv
import io
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..core.errors import InputError, OperationError
from ..core.files import read_file
from ..core.text import decode_text, escaped
from ..protocols.factors import parse_range
from .options import Encoding, Json, Seed, print_json

if TYPE_CHECKING:
    from ..analysis import Plan


def plan(
    factor: Annotated[
        list[str], typer.Option("--factor", "-f", metavar="NAME=LOW:HIGH", help="Once for each, as feed=0.05:0.2.")
    ],
    design: Annotated[
        Literal["two-level", "rotatable", "face-centred"], typer.Option(help="The last two are central composite.")
    ] = "two-level",
    corners: Annotated[int | None, typer.Option(min=2, help="Take the best fraction with this many points.")] = None,
    generator: Annotated[list[str] | None, typer.Option(help="Or give the fraction, as ap=vc*feed or C=AB.")] = None,
    log: Annotated[bool, typer.Option("--log", help="Space the levels by ratio, for a power model.")] = False,
    replicates: Annotated[int, typer.Option(min=1, help="Of every point but the centre.")] = 1,
    centre_points: Annotated[int | None, typer.Option(min=0, help="By default 0, or 3 in a composite plan.")] = None,
    seed: Seed = 0,
    shuffle: Annotated[bool, typer.Option(help="Put the runs in random order.")] = True,
    response: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Add these empty columns.")] = None,
    runs_per_sample: Annotated[int | None, typer.Option(min=1, help="Mark where the sample is changed.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The CSV; by default it is printed.")] = None,
    template: Annotated[Path | None, typer.Option(help="G-code with placeholders such as {{feed}}.")] = None,
    program: Annotated[Path | None, typer.Option(help="Write the CNC program from --template here.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Plan a two-level or central composite experiment, and write the CNC program that machines it."""
    from ..analysis import Factor, plan_experiment

    if (template is None) != (program is None):
        raise InputError("--template and --program go together")
    paths = [path.resolve() for path in (output, template, program) if path]
    if len(set(paths)) < len(paths):
        raise InputError("--output, --template and --program must be different files")
    try:
        factors = []
        for name, levels in map(parse_range, factor):
            if not levels:
                raise ValueError(f"--factor {name}: add its lowest and highest levels, as feed=0.05:0.2")
            factors.append(Factor(name, *levels))
        found = plan_experiment(
            factors,
            design,
            corners=corners,
            generators=[text for each in generator or [] for text in each.split(",")],
            logarithmic=log,
            replicates=replicates,
            centre_points=centre_points,
            runs_per_sample=runs_per_sample,
            seed=seed if shuffle else None,
        )
        sheet = _sheet(found, [name.strip() for each in response or [] for name in each.split(",") if name.strip()])
    except ValueError as error:
        raise InputError(str(error)) from None
    files, warnings = {output: sheet.encode()} if output else {}, found.warnings
    if template and program:
        files[program], more = _program(found, template, encoding)
        warnings = warnings + more
    _write(files, force)
    if as_json:
        print_json(asdict(found) | {"warnings": warnings})
        return
    print("" if output else sheet, end="")
    lines = [f"{len(found.runs)} runs" + (f", in {' and '.join(map(str, files))}." if files else ".")]
    if found.resolution:
        lines.append(f"Resolution {found.resolution}, from {', '.join(found.generators)}.")
    lines += [f"Aliases: {' = '.join(chain)}" for chain in found.aliases]
    lines += [f"Warning: {each}" for each in warnings]
    lines += ["Prove the program in a dry run: dopusk does not check G-code."] if program else []
    print(*lines, sep="\n", file=sys.stdout if output else sys.stderr)


def _sheet(plan: "Plan", responses: list[str]) -> str:
    (header, rows), text = plan.table(responses), io.StringIO()
    cells = ([escaped(cell) if isinstance(cell, str) else f"{cell:.15g}" for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([map(escaped, header), *cells])
    return text.getvalue()


def _program(plan: "Plan", template: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """It keeps the template's line ends and code page, which are those that the control takes."""
    from ..analysis import cnc_program

    data = read_file(template)
    text = decode_text(data, str(template), encoding, "save it as UTF-8, or name its code page, as --encoding cp1251")
    try:
        made = cnc_program(plan, text)
    except ValueError as error:
        raise InputError(f"{template} {error}") from None
    text = made.text.replace("\n", "\r\n") if b"\r\n" in data.replace(b"\0", b"") else made.text
    try:
        return text.encode(encoding or "utf-8"), made.warnings
    except (UnicodeError, LookupError):
        raise InputError(f"{template}: this is Unicode text, so leave --encoding out") from None


def _write(files: dict[Path, bytes], force: bool) -> None:
    for path, data in files.items():
        if not force and path.is_file() and read_file(path) not in (data, b""):
            raise InputError(f"{path}: this exists, and may hold results; choose another name, or add --force")
    for path, data in files.items():
        try:
            path.write_bytes(data)
        except OSError as error:
            raise OperationError(f"{path}: {error.strerror}") from None


COMMANDS = (plan,)
