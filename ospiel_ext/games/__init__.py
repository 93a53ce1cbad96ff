"""The games. Importing this package registers them with `pyspiel.load_game`."""

import pyspiel

from ospiel_ext.games.no_limit_leduc import NoLimitLeduc

GAMES = (NoLimitLeduc,)

for _game in GAMES:
    pyspiel.register_game(_game.game_type(), _game)

__all__: list[str] = []
