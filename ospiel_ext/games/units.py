"""The scales of a game's returns, and values in words with their unit."""

import pyspiel

from ospiel_ext.games.poker import PokerGame


def big_blind(game: pyspiel.Game) -> float | None:
    """Returns the big blind or ante of a poker game, and None for any other game."""
    if isinstance(game, PokerGame):
        return max(game.rules.blinds)
    name = game.get_type().short_name
    if name == "universal_poker" and "blind" in game.get_parameters():
        return max(map(float, str(game.get_parameters()["blind"]).split()), default=0) or None
    return 1 if name in ("kuhn_poker", "leduc_poker") else None


def describe_value(game: pyspiel.Game, value: float) -> str:
    """Returns a value per game in the game's unit and, for poker, in milli-big-blinds."""
    blind = big_blind(game)
    if blind is None:
        return f"{value:.6g} utility per game"
    return f"{value:.6g} chips per game ({1000 * value / blind:.4g} mbb/g)"


def utility_range(game: pyspiel.Game) -> float:
    """Returns the spread of the game's returns; never 0."""
    return game.max_utility() - game.min_utility() or 1.0


def typical_return(game: pyspiel.Game) -> float:
    """Returns the unit of a network's values. Few games end near the extremes of their range."""
    return utility_range(game) / 8
