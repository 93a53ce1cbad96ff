"""`ospiel-ext list`."""

import inspect
import textwrap

import pyspiel

from ospiel_ext import games
from ospiel_ext.algorithms.registry import algorithm_names, solver_class
from ospiel_ext.cli import parsing
from ospiel_ext.options import Options, option, options


@options
class Flags(Options):
    import_module: str | None = option(None, "Modules or .py files that register games to list.")


def run(arguments: list[str]) -> int:
    """Prints the algorithms, our games with their parameters, and the other registered games."""
    given = parsing.parse(Flags.declared(), arguments)
    if given.pop("help", False):
        print("Usage: ospiel-ext list\n", *map(parsing.describe, Flags.declared()), sep="\n")
        return 0
    parsing.import_modules(Flags(**given).import_module)
    print("Algorithms (`ospiel-ext solve --algorithm=NAME --help` shows the options):")
    for name in algorithm_names():
        print(f"  {name:15}{_summary(solver_class(name))}")
    print("\nGames of ospiel-ext, with their default parameters:")
    for game in games.GAMES:
        print(f"  {game()}\n      {_summary(game)}")
    others = set(pyspiel.registered_names()) - {game.short_name for game in games.GAMES}
    print("\nOther registered games:")
    print(textwrap.indent(textwrap.fill(", ".join(sorted(others)), 94), "  "))
    return 0


def _summary(documented: type) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
