"""The numbers that a network reads from a pyspiel state."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE

NAMES = ("game", "paper")

_CALL, _RAISE = 1, 2


class Encoding(NamedTuple):
    """A vector for each decision."""

    size: int
    read: Callable[[pyspiel.State, int], Sequence[float] | np.ndarray]  # from state and player


def encoding(game: pyspiel.Game, name: str = "game") -> Encoding:
    """Returns the game's own tensor, or the NFSP paper's encoding of limit poker."""
    if name == "paper":
        return _limit_poker(game)
    kind = game.get_type()
    if kind.provides_information_state_tensor:
        size = game.information_state_tensor_size()
        return Encoding(size, lambda state, player: state.information_state_tensor(player))
    if kind.provides_observation_tensor:
        size = game.observation_tensor_size()
        return Encoding(size, lambda state, player: state.observation_tensor(player))
    raise errors.UnsupportedGameError(
        f"{game} has neither information-state nor observation tensors, so a network has "
        "nothing to read. Give the game one of them, or use a tabular algorithm."
    )


def _limit_poker(game: pyspiel.Game) -> Encoding:
    """Each round's cards, then [player, round, raises so far, call or raise] (section 4.2)."""
    name, parameters = game.get_type().short_name, game.get_parameters()
    if name == "leduc_poker" and game.num_players() == 2 and not parameters["suit_isomorphism"]:
        num_hole, num_rounds, max_raises, deck, per_code = 1, 2, 2, 3, 2  # Suits do not count.
    elif name == "universal_poker" and game.num_players() == 2 and _is_limit(parameters):
        num_hole, num_rounds = parameters["numHoleCards"], parameters["numRounds"]
        max_raises = max(map(int, str(parameters["maxRaises"]).split()))
        deck, per_code = parameters["numSuits"] * parameters["numRanks"], 1
    else:
        raise errors.UnsupportedGameError(
            f"encoding=paper is for two-player leduc_poker, and for limit universal_poker with "
            f"maxRaises, not {game}. Use encoding=game."
        )
    size = num_rounds * deck + 2 * num_rounds * (max_raises + 1) * 2

    def read(state: pyspiel.State, player: int) -> np.ndarray:
        vector = np.zeros(size, np.float32)
        cards = vector[: num_rounds * deck].reshape(num_rounds, deck)
        bets = vector[num_rounds * deck :].reshape(2, num_rounds, max_raises + 1, 2)
        street, raises, betting = 0, 0, False
        for index, move in enumerate(state.full_history()):
            if move.player != CHANCE:
                bets[move.player, street, raises, move.action - _CALL] = 1
                raises, betting = raises + (move.action == _RAISE), True
                continue
            if betting:
                street, raises, betting = street + 1, 0, False
            if street or index // num_hole == player:
                cards[street, move.action // per_code] = 1
        return vector

    return Encoding(size, read)


def _is_limit(parameters: dict) -> bool:
    return parameters.get("betting") == "limit" and bool(parameters.get("maxRaises"))
