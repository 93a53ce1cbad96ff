"""`ospiel-ext plot`."""

from matplotlib.figure import Figure

from ospiel_ext import errors
from ospiel_ext.cli import parsing
from ospiel_ext.options import Options, Values, option, options
from ospiel_ext.plotting import curves
from ospiel_ext.storage.atomic import as_path, replacing

USAGE = """plot RUN... [--x=AXIS] [--out=FILE]

Draws the exploitability of run folders. Those that differ by seed alone make one banded curve."""

_FORMATS = ("png", "svg", "pdf")


@options
class PlotFlags(Options):
    x: str = option("iterations", "The horizontal axis.", choices=curves.X_AXES)
    out: str = option("exploitability.png", "The picture to write: .png, .svg or .pdf.")


COMMAND = parsing.Command(USAGE, None, PlotFlags.declared())


def run(given: Values, folders: list[str]) -> int:
    """Draws the runs."""
    flags = PlotFlags(**given)
    if (kind := as_path(flags.out).suffix.lower()[1:]) not in _FORMATS:
        raise errors.InvalidArgumentError(
            f"--out must end in .png, .svg or .pdf, not {flags.out!r}."
        )
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    curves.plot_runs(folders, flags.x, ax=figure.subplots())
    with replacing(flags.out) as file:
        figure.savefig(file, format=kind, dpi=120)
    print(f"Wrote {flags.out}")
    return 0
