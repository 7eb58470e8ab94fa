"""`dopusk fit` fits a model to the table of an experiment."""

from pathlib import Path
from typing import Annotated

import typer

from ...core.errors import InputError
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ..fitting import Alpha, Intercept, ModelKind, Prune, RunColumn, print_fit
from ..options import Json, Plot, Where, are_different_files
from ..printing import print_json
from ..table_options import reads_tables


@reads_tables
def fit(
    file: Annotated[Path, typer.Argument(help="A table of an experiment: the settings and what was measured.")],
    response: Annotated[str, typer.Option(metavar="COL", help="The quality parameter.")],
    factors: Annotated[str, typer.Option(metavar="A,B", help="The columns that it depends on.")],
    model: ModelKind = "best",
    run: RunColumn = None,
    prune: Prune = False,
    intercept: Intercept = True,
    alpha: Alpha = 0.05,
    where: Where = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model, for other commands.")] = None,
    plot: Plot = None,
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Fit a quality parameter to the cutting conditions, test the model, and say whether it can be used."""
    from ...daemon.config.model_file import ModelFile, save_model
    from ..loaders.experiment_table import fit_table
    from ..views.fits import fit_json

    if not are_different_files(file, save, plot):
        raise InputError("the table, --save and --plot must be different files")
    result, rows = fit_table(file, response, factors, model, run, prune, intercept, alpha, where or [], form)

    if save:
        save_model(save, ModelFile.of(result, file.name))
    if plot:
        from ...reports.models import data_rows, fit_blocks
        from ...reports.page import write_plot

        write_plot(plot, f"Fit of {response}", [*fit_blocks(result, rows), data_rows(result, rows)], file)
    if as_json:
        print_json(fit_json(result, rows))
    else:
        print_fit(result, rows)
