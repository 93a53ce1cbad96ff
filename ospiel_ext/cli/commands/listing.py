"""`ospiel-ext list`."""

import textwrap

import pyspiel

from ospiel_ext import parsing
from ospiel_ext.cli import catalog
from ospiel_ext.game_files.acpc import NAMED_GAMES
from ospiel_ext.games.forms import game_classes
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
    for game in game_classes().values():
        print(f"  {pyspiel.load_game(game.short_name)}\n      {catalog.summary(game)}")
    print(f"\nShort names for universal_poker: {', '.join(NAMED_GAMES)}")
    others = set(pyspiel.registered_names()) - game_classes().keys()
    print("\nOther registered games:")
    print(textwrap.indent(textwrap.fill(", ".join(sorted(others)), 94), "  "))
    return 0
