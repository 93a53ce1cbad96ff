"""The scale of a game's returns, and values in words with their unit."""

from collections.abc import Sequence

import pyspiel

from ospiel_ext.games.forms import forms_of


def describe_interval(game: pyspiel.Game, low: float, high: float) -> str:
    """Returns a range of values per game in words, for a game with chips."""
    scale = 1000 / (forms_of(game).big_blind or 1)
    return f"{low:.4g} to {high:.4g} chips per game ({scale * low:.4g} to {scale * high:.4g} mbb/g)"


def describe_returns(game: pyspiel.Game, returns: Sequence[float]) -> str:
    """Returns each player's expected return in words, on a line each."""
    lines = []
    for player, value in enumerate(returns):
        label = f"Player {player} value:"
        lines.append(f"{label:16}{forms_of(game).describe_value(value + 0.0)}")  # 0.0, not -0.0
    return "\n".join(lines)


def scope_of_scores(game: pyspiel.Game, num_locks: int = 0) -> list[str]:
    """Returns a sentence for each way in which an exact score is not that of the whole game."""
    sentences = forms_of(game).score_notes()
    if num_locks:
        sentences.append(f"The scores are those of the game with {num_locks:,} locked states.")
    return sentences


def utility_range(game: pyspiel.Game) -> float:
    """Returns the game's largest return less its least, or 1 if they are equal."""
    return game.max_utility() - game.min_utility() or 1.0


def typical_return(game: pyspiel.Game) -> float:
    """Returns the unit of a network's values. Few games end near the extremes of their range."""
    return utility_range(game) / 8
