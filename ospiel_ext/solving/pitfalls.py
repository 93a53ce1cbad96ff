"""Games on which a solver would quietly solve another problem than the one that was meant.

A new run refuses them, unless the user accepts the game as it stands. A saved run always continues.
"""

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.forms import forms_of
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.options import option
from ospiel_ext.trees.information import has_perfect_information
from ospiel_ext.trees.loading import turn_based

OBSERVATIONS = "observations"
CHOICES = ("pot_size", OBSERVATIONS)


def accept_option() -> str | None:
    """Declares the flag by which a command accepts a game as it stands."""
    return option(
        None,
        "Solve a game that is otherwise refused as misleading: a universal_poker whose potSize is "
        "not its amount to call, or a game whose tensors are only observations.",
        choices=CHOICES,
    )


def needed_for(game: pyspiel.Game) -> str:
    """Returns the value of `accept` that covers any pitfall of this game."""
    return forms_of(game).pitfall or OBSERVATIONS


def check_game(game: pyspiel.Game, reads_tensors: bool, accept: str | None) -> None:
    """Raises if the game has a pitfall for this solver that the user has not accepted."""
    if accept is not None and accept not in CHOICES:
        raise errors.unknown_name("accept", accept, CHOICES)
    forms = forms_of(game)
    forms.check_pitfall(is_accepted=accept is not None and accept == forms.pitfall)
    if not reads_tensors or accept == OBSERVATIONS:
        return
    game = turn_based(game)
    if provided(game, *TENSORS) == "observation_tensor" and not has_perfect_information(game):
        raise errors.UnsupportedGameError(
            f"{game} has only observation tensors. They may forget what a player has seen and "
            "done, and a network would then confuse states that need different play. Give the game "
            "an information-state tensor, or use a tabular algorithm. To train on the observations "
            f"as they are, pass accept={OBSERVATIONS}."
        )
