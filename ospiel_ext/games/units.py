"""The scales of a game's returns, and values in words with their unit."""

from collections.abc import Sequence

import pyspiel

from ospiel_ext.games.capabilities import is_subgame
from ospiel_ext.games.poker import PokerGame
from ospiel_ext.games.universal.recognition import original_game


def big_blind(game: pyspiel.Game) -> float | None:
    """Returns the big blind or ante of a poker game; None for a subgame, or any other game."""
    if is_subgame(game):
        return None
    if isinstance(game, PokerGame):
        return max(game.rules.blinds)
    name = game.get_type().short_name
    if name == "universal_poker" and "blind" in game.get_parameters():
        return max(map(float, str(game.get_parameters()["blind"]).split()), default=0) or None
    return 1 if name in ("kuhn_poker", "leduc_poker") else None


def is_poker(game: pyspiel.Game) -> bool:
    """Returns whether the game is one of ours or of OpenSpiel's with cards and bets."""
    name = game.get_type().short_name
    return is_subgame(game) or name == "universal_poker" or big_blind(game) is not None


def describe_value(game: pyspiel.Game, value: float) -> str:
    """Returns a value per game in the game's unit and, for poker, in milli-big-blinds."""
    blind = big_blind(game)
    if is_subgame(game):
        share = 100 * value / game.get_parameters()["pot"]
        return f"{value:.6g} chips per game ({share:.4g}% of the pot)"
    if blind is None:
        return f"{value:.6g} utility per game"
    return f"{value:.6g} chips per game ({1000 * value / blind:.4g} mbb/g)"


def describe_interval(game: pyspiel.Game, low: float, high: float) -> str:
    """As `describe_value`, for a range of values in poker."""
    scale = 1000 / (big_blind(game) or 1)
    return f"{low:.4g} to {high:.4g} chips per game ({scale * low:.4g} to {scale * high:.4g} mbb/g)"


def describe_returns(game: pyspiel.Game, returns: Sequence[float]) -> str:
    """Returns each player's expected return, a line each."""
    return "\n".join(
        f"{f'Player {p} value:':16}{describe_value(game, own + 0.0)}"
        for p, own in enumerate(returns)
    )


def scope_of_scores(game: pyspiel.Game, num_locks: int = 0) -> list[str]:
    """Returns a sentence for each way in which an exact score is not that of the whole game."""
    sentences = []
    if keeps_to_a_menu(game):
        sentences.append(
            "The best response keeps to that game's bet sizes; with others it may win more."
        )
    if num_locks:
        sentences.append(f"The scores are those of the game with {num_locks:,} locked states.")
    return sentences


def keeps_to_a_menu(game: pyspiel.Game) -> bool:
    """Returns whether the game is no-limit poker with only some of its bet sizes."""
    if (game := original_game(game)).get_type().short_name == "universal_poker":
        given = game.get_parameters()
        return given["betting"] == "nolimit" and given["bettingAbstraction"] != "fullgame"
    return isinstance(game, PokerGame) and game.rules.has_menu


def utility_range(game: pyspiel.Game) -> float:
    """Returns the spread of the game's returns; never 0."""
    return game.max_utility() - game.min_utility() or 1.0


def typical_return(game: pyspiel.Game) -> float:
    """Returns the unit of a network's values. Few games end near the extremes of their range."""
    return utility_range(game) / 8
