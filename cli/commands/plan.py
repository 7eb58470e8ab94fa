"""`dopusk plan` plans an experiment, and writes its table of runs and its CNC program."""

import csv
import io
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...core.errors import InputError, OperationError
from ...core.files import read_file
from ...core.text import decode_text, escaped
from ...protocols.factors import parse_range
from ..options import Encoding, Json, Seed, are_different_files, split_names
from ..printing import print_json

if TYPE_CHECKING:
    from ...analysis import Factor, Plan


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
    from ...analysis import plan_experiment

    if (template is None) != (program is None):
        raise InputError("--template and --program go together")
    if not are_different_files(output, template, program):
        raise InputError("--output, --template and --program must be different files")
    generators = ",".join(generator).split(",") if generator else []
    responses = split_names(",".join(response or []))
    try:
        experiment = plan_experiment(
            [_read_factor(text) for text in factor],
            design,
            corners=corners,
            generators=generators,
            logarithmic=log,
            replicates=replicates,
            centre_points=centre_points,
            runs_per_sample=runs_per_sample,
            seed=seed if shuffle else None,
        )
        table_text = _as_csv(experiment, responses)
    except ValueError as error:
        raise InputError(str(error)) from None

    files: dict[Path, bytes] = {}
    warnings = list(experiment.warnings)
    if output:
        files[output] = table_text.encode()
    if template and program:
        files[program], program_warnings = _cnc_program(experiment, template, encoding)
        warnings += program_warnings
    _write_files(files, force)

    if as_json:
        print_json(asdict(experiment) | {"warnings": warnings})
        return
    summary = _summary(experiment, list(files), warnings, has_program=program is not None)
    if output:
        print(summary)
    else:
        print(table_text, end="")
        print(summary, file=sys.stderr)


def _read_factor(text: str) -> "Factor":
    from ...analysis import Factor

    name, levels = parse_range(text)
    if not levels:
        raise ValueError(f"--factor {name}: add its lowest and highest levels, as feed=0.05:0.2")
    return Factor(name, *levels)


def _as_csv(experiment: "Plan", responses: list[str]) -> str:
    """The table of runs, with an empty column for each response."""
    header, rows = experiment.table(responses)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in [header, *rows]:
        writer.writerow(escaped(cell) if isinstance(cell, str) else f"{cell:.15g}" for cell in row)
    return text.getvalue()


def _cnc_program(experiment: "Plan", template: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """The program's bytes, and the warnings about it.

    It keeps the template's line ends and code page, which are those that the control takes.
    """
    from ...analysis import cnc_program

    data = read_file(template)
    advice = "save it as UTF-8, or name its code page, as --encoding cp1251"
    template_text = decode_text(data, str(template), encoding, advice)
    try:
        program = cnc_program(experiment, template_text)
    except ValueError as error:
        raise InputError(f"{template} {error}") from None
    has_crlf = b"\r\n" in data.replace(b"\0", b"")  # in UTF-16 a zero byte stands between the two
    text = program.text.replace("\n", "\r\n") if has_crlf else program.text
    try:
        return text.encode(encoding or "utf-8"), program.warnings
    except (UnicodeError, LookupError):
        raise InputError(f"{template}: this is Unicode text, so leave --encoding out") from None


def _write_files(files: dict[Path, bytes], force: bool) -> None:
    """Writes nothing if any of the files already holds something else, unless that is forced."""
    for path, data in files.items():
        if not force and path.is_file() and read_file(path) not in (data, b""):
            raise InputError(f"{path}: this exists, and may hold results; choose another name, or add --force")
    for path, data in files.items():
        try:
            path.write_bytes(data)
        except OSError as error:
            raise OperationError(f"{path}: {error.strerror}") from None


def _summary(experiment: "Plan", files: list[Path], warnings: list[str], has_program: bool) -> str:
    place = f", in {' and '.join(map(str, files))}" if files else ""
    lines = [f"{len(experiment.runs)} runs{place}."]
    if experiment.resolution:
        lines.append(f"Resolution {experiment.resolution}, from {', '.join(experiment.generators)}.")
    lines += [f"Aliases: {' = '.join(chain)}" for chain in experiment.aliases]
    lines += [f"Warning: {warning}" for warning in warnings]
    if has_program:
        lines.append("Prove the program in a dry run: dopusk does not check G-code.")
    return "\n".join(lines)
