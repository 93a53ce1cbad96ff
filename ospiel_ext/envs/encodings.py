"""The numbers that a network reads from a pyspiel state."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE
from ospiel_ext.inspection import TENSORS, first_decision, provided

NAMES = ("game", "paper")

_CALL = 1
_RAISE = 2

Reader = Callable[[pyspiel.State, int], Sequence[float] | np.ndarray]  # from state and player


class Encoding(NamedTuple):
    """A vector for each decision."""

    size: int
    read: Reader


def encoding(game: pyspiel.Game, name: str = "game") -> Encoding:
    """Returns the game's own tensor, or the NFSP paper's encoding of limit poker."""
    if name == "paper":
        return _limit_poker(game)
    if method := provided(game, *TENSORS):
        read = _by_observer(game, method) or (lambda state, player: getattr(state, method)(player))
        return Encoding(getattr(game, f"{method}_size")(), read)
    raise errors.UnsupportedGameError(
        f"{game} has neither information-state nor observation tensors, so a network has "
        "nothing to read. Give the game one of them; or make it small enough for a table, and use "
        "a tabular algorithm."
    )


def on_log_scale(features: np.ndarray) -> np.ndarray:
    """Returns a logarithmic scale that keeps 0 and 1. Some tensors hold raw amounts of chips."""
    return np.sign(features) * np.log2(1 + np.abs(features))


def _by_observer(game: pyspiel.Game, method: str) -> Reader | None:
    """Reads a Python game's observer. OpenSpiel's method runs it twice, and makes a state too."""
    example = first_decision(game)
    if not hasattr(game, "make_py_observer") or example is None:
        return None
    if getattr(type(example), method) is not getattr(pyspiel.State, method):
        return None  # The game overrides the method, so its observer cannot replace it.
    is_whole_past = method == "information_state_tensor"
    observer = game.make_py_observer(pyspiel.IIGObservationType(perfect_recall=is_whole_past), {})

    def read(state: pyspiel.State, player: int) -> np.ndarray:
        observer.set_from(state, player)
        return np.concatenate([np.ravel(piece) for piece in observer.dict.values()])

    player = example.current_player()
    is_same = np.array_equal(np.float32(read(example, player)), getattr(example, method)(player))
    return read if is_same else None


def _limit_poker(game: pyspiel.Game) -> Encoding:
    """Each round's cards, then [player, round, raises so far, call or raise] (section 4.2)."""
    name = game.get_type().short_name
    parameters = game.get_parameters()
    if name == "leduc_poker" and game.num_players() == 2 and not parameters["suit_isomorphism"]:
        num_hole, num_rounds, max_raises, deck, per_code = 1, 2, 2, 3, 2  # Suits do not count.
    elif name == "universal_poker" and game.num_players() == 2 and _is_limit(parameters):
        num_hole = parameters["numHoleCards"]
        num_rounds = parameters["numRounds"]
        max_raises = max(map(int, str(parameters["maxRaises"]).split()))
        deck = parameters["numSuits"] * parameters["numRanks"]
        per_code = 1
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
        street = 0
        raises = 0
        betting = False
        for index, move in enumerate(state.full_history()):
            if move.player != CHANCE:
                bets[move.player, street, raises, move.action - _CALL] = 1
                raises = raises + (move.action == _RAISE)
                betting = True
                continue
            if betting:
                street = street + 1
                raises = 0
                betting = False
            if street or index // num_hole == player:
                cards[street, move.action // per_code] = 1
        return vector

    return Encoding(size, read)


def _is_limit(parameters: dict) -> bool:
    return parameters.get("betting") == "limit" and bool(parameters.get("maxRaises"))
