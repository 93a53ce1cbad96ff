"""`ospiel-ext plot`."""

from matplotlib.figure import Figure

from ospiel_ext import parsing
from ospiel_ext.options import Options, Values, option, options
from ospiel_ext.plotting import canvas, curves

USAGE = """plot RUN... [--x=AXIS] [--out=FILE]

Draws the exploitability of run folders. Those that differ by seed alone make one banded curve."""


@options
class PlotFlags(Options):
    x: str = option("iterations", "The horizontal axis.", choices=curves.X_AXES)
    out: str = option("exploitability.png", "The picture to write: .png, .svg or .pdf.")


COMMAND = parsing.Command(USAGE, None, PlotFlags.declared())


def run(given: Values, folders: list[str]) -> int:
    """Draws the runs."""
    flags = PlotFlags(**given)
    canvas.picture_format(flags.out)
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    curves.plot_runs(folders, flags.x, ax=figure.subplots())
    canvas.save_figure(figure, flags.out)
    print(f"Wrote {flags.out}")
    return 0
