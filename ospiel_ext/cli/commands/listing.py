"""`ospiel-ext list`."""

import inspect
import textwrap

import pyspiel

from ospiel_ext import games
from ospiel_ext.algorithms.registry import algorithm_names, solver_class
from ospiel_ext.cli import parsing
from ospiel_ext.options import Options, options


@options
class ListFlags(Options):
    import_module: str | None = parsing.import_option()


def run(arguments: list[str]) -> int:
    """Prints the algorithms, our games with their parameters, and the other registered games."""
    flags, _ = parsing.parse_command(ListFlags, "list", arguments, 0)
    parsing.import_modules(flags.import_module)
    print("Algorithms (`ospiel-ext solve --algorithm=NAME --help` shows the options):")
    for name in algorithm_names():
        print(f"  {name:21}{_summary(solver_class(name))}")
    print("\nGames of ospiel-ext, with their default parameters:")
    for game in games.GAMES:
        print(f"  {game()}\n      {_summary(game)}")
    others = set(pyspiel.registered_names()) - {game.short_name for game in games.GAMES}
    print("\nOther registered games:")
    print(textwrap.indent(textwrap.fill(", ".join(sorted(others)), 94), "  "))
    return 0


def _summary(documented: type) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
