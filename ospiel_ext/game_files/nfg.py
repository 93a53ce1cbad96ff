"""Gambit's .nfg format, for games in normal form."""

import math
from typing import TypeAlias

import numpy as np
import pyspiel

from ospiel_ext.game_files.source import Source
from ospiel_ext.game_files.tokens import Tokens

NormalForm: TypeAlias = pyspiel.MatrixGame | pyspiel.TensorGame


def read(source: Source, short_name: str | None = None) -> NormalForm:
    """Returns a matrix game for two players, and a tensor game for any other number."""
    tokens = Tokens(source)
    title, players = tokens.header("NFG", 1)

    def strategies() -> int | list[str]:
        if tokens.next == "{":
            return tokens.braced(lambda: tokens.text("a strategy's name"))
        return tokens.integer("a number of strategies", 1)

    listed = tokens.braced(strategies)
    shape = [
        strategies if isinstance(strategies, int) else len(strategies) for strategies in listed
    ]
    if len(shape) != len(players) or not all(shape):
        raise tokens.error(
            f"it has {shape!s:.100} strategies for {len(players)} players. Give each at least one."
        )
    tokens.optional_text()
    rows = _rows(tokens, math.prod(shape), len(players))
    names = [
        list(map(str, range(strategies))) if isinstance(strategies, int) else strategies
        for strategies in listed
    ]
    payoffs = rows[_in_file_order(shape)].T  # [P, profiles], with the last player's the fastest
    if len(players) == 2:
        matrices = payoffs.reshape(2, *shape).tolist()
        return pyspiel.create_matrix_game(short_name or "matrix_nfg", title, *names, *matrices)
    return pyspiel.create_tensor_game(short_name or "tensor_nfg", title, names, payoffs.tolist())


def write(game: NormalForm) -> str:
    """Returns the game as .nfg text, from which `read` rebuilds the same game."""

    def quoted(*texts: str) -> str:
        return " ".join('"' + x.replace("\\", "\\\\").replace('"', '\\"') + '"' for x in texts)

    state = game.new_initial_state()
    players = range(game.num_players())
    names = [[state.action_to_string(p, a) for a in state.legal_actions(p)] for p in players]
    if isinstance(game, pyspiel.MatrixGame):
        tables = [game.row_utilities(), game.col_utilities()]
    else:
        tables = [game.player_utilities(p) for p in players]
    rows = np.stack([np.ravel(table, order="F") for table in tables], axis=1)
    lines = [
        f"NFG 1 R {quoted(game.get_type().long_name)} {{ {quoted(*map(str, players))} }}",
        "{ " + " ".join(f"{{ {quoted(*of_player)} }}" for of_player in names) + " }",
        *(" ".join(map(repr, row)) for row in rows.tolist()),
    ]
    return "\n".join(lines)


def _in_file_order(shape: list[int]) -> np.ndarray:
    """Each profile's place in a file, where the first player's strategy varies fastest."""
    places = np.zeros(1, int)
    stride = 1
    for count in shape:
        places = (places[:, None] + stride * np.arange(count)).ravel()
        stride = stride * count
    return places


def _rows(tokens: Tokens, count: int, num_players: int) -> np.ndarray:
    """[profiles, P] the payoffs, from either kind of body."""

    def outcome() -> tuple[float, ...]:
        tokens.word(["{"], "an outcome in braces")
        tokens.optional_text()
        return tokens.payoffs(num_players)

    if tokens.next == "{":
        outcomes = np.array([(0.0,) * num_players, *tokens.braced(outcome)])
        expected = "an outcome's number for each profile"
        rows = outcomes[[tokens.integer(expected, 0, len(outcomes) - 1) for _ in range(count)]]
    else:
        expected = f"{num_players} payoffs for each of {count:,} profiles"
        rows = np.array([tokens.number(expected) for _ in range(count * num_players)])
    tokens.end(f"{count:,} profiles")
    return rows.reshape(count, num_players)
