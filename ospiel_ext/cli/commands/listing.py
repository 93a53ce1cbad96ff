"""`ospiel-ext list`."""

import textwrap

import pyspiel

from ospiel_ext import games
from ospiel_ext.cli import catalog, parsing
from ospiel_ext.options import Options, Values, options


@options
class ListFlags(Options):
    import_module: str | None = parsing.import_option()


COMMAND = parsing.Command("list", 0, ListFlags.declared())


def run(given: Values, _: list[str]) -> int:
    """Prints the algorithms, our games with their parameters, and the other registered games."""
    print("Algorithms (`ospiel-ext solve --algorithm=NAME --help` shows the options):")
    for name, algorithm in catalog.algorithms().items():
        print(f"  {name:21}{algorithm.summary}")
    print("\nGames of ospiel-ext, with their default parameters:")
    for game in games.GAMES:
        print(f"  {game()}\n      {catalog.summary(game)}")
    others = set(pyspiel.registered_names()) - {game.short_name for game in games.GAMES}
    print("\nOther registered games:")
    print(textwrap.indent(textwrap.fill(", ".join(sorted(others)), 94), "  "))
    return 0
