"""Hands of Texas hold'em in the Poker Hand History format (Kim), which is TOML."""

import json
import re
from collections.abc import Sequence

import pyspiel

from ospiel_ext.games.forms import PlayedGame
from ospiel_ext.poker.protocols.acpc import betting_of, card_actions

_STREETS = (slice(4, 4), slice(4, 7), slice(7, 8), slice(8, 9))  # of the cards in dealing order
_MOST_RAISES = 4  # in a street of the format's limit game


def is_texas_holdem(game: pyspiel.Game) -> bool:
    """Returns whether a two-player `universal_poker` game is one of the format's two variants."""
    given = game.get_parameters()
    usual = {"numRounds": 4, "numSuits": 4, "numRanks": 13, "numHoleCards": 2}
    if any(given[name] != value for name, value in usual.items()):
        return False
    big_blind, small_blind = _numbers(game, "blind")
    if given["betting"] == "limit":
        large = _numbers(game, "raiseSize")[-1]
        caps = _numbers(game, "maxRaises")
        has_usual_sizes = _numbers(game, "raiseSize") == [big_blind, big_blind, large, large]
        if not (has_usual_sizes and len(caps) == 4 and max(caps) <= _MOST_RAISES):
            return False
    orders = _numbers(game, "numBoardCards"), _numbers(game, "firstPlayer")
    return orders == ([0, 3, 1, 1], [2, 1, 1, 1]) and big_blind >= small_blind


class PhhWriter:
    """Implements `HistoryWriter`. OpenSpiel's player 0, the big blind, is the format's p1."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game
        self._names = {action: name for name, action in card_actions(game).items()}
        self._blinds = _numbers(game, "blind")
        self._fields: dict[str, object] = {
            "antes": [0, 0],
            "blinds_or_straddles": self._blinds[::-1],
        }
        self._sizes = None
        if game.get_parameters()["betting"] == "limit":
            self._sizes = sizes = _numbers(game, "raiseSize")
            # The limit game has no stacks, so each player gets more than they can lose.
            self._stacks = [self._blinds[0] + _MOST_RAISES * sum(sizes)] * 2
            self._fields |= {"variant": "FT", "small_bet": sizes[0], "big_bet": sizes[-1]}
        else:
            self._stacks = _numbers(game, "stack")
            self._fields |= {"variant": "NT", "min_bet": self._blinds[0]}

    def __call__(self, number: int, played: PlayedGame, players: Sequence[str]) -> str:
        state = self._game.new_initial_state()
        outcomes = iter(played.outcomes)
        actions = iter(played.actions)
        while not state.is_terminal():
            state.apply_action(next(outcomes if state.is_chance_node() else actions))
        by_player = zip(self._stacks, state.returns(), strict=True)
        fields = self._fields | {
            "starting_stacks": self._stacks,
            "actions": self._actions(betting_of(state), [self._names[x] for x in played.outcomes]),
            "hand": number,
            "players": [name.encode(errors="replace").decode() for name in players],
            "finishing_stacks": [stack + round(won) for stack, won in by_player],
        }
        # JSON's lists, numbers and strings are TOML's too, but for one control character.
        lines = (f"{name} = {json.dumps(x, ensure_ascii=False)}\n" for name, x in fields.items())
        return f"[{number}]\n{''.join(lines)}\n".replace("\x7f", r"\u007f")

    def _actions(self, betting: str, cards: Sequence[str]) -> list[str]:
        holes = ["".join(cards[:2]), "".join(cards[2:4])]
        actions = [f"d dh p{1 + player} {hole}" for player, hole in enumerate(holes)]
        level = self._blinds[0]  # what a player must have put in during the whole hand
        streets = betting.split("/")
        for street, moves in enumerate(streets):
            before = level if street else 0  # The format counts a raise from its street's start.
            if street:
                actions.append(f"d db {''.join(cards[_STREETS[street]])}")
            for turn, move in enumerate(re.findall(r"[fc]|r[0-9]*", moves), start=not street):
                if move[0] == "r":
                    level = level + self._sizes[street] if self._sizes else int(move[1:])
                text = {"f": "f", "c": "cc"}.get(move, f"cbr {level - before}")
                actions.append(f"p{1 + turn % 2} {text}")
            # The hands are shown as soon as the betting is over, before any further cards.
            if moves and not any(streets[street + 1 :]) and not moves.endswith("f"):
                actions += [f"p{1 + player} sm {hole}" for player, hole in enumerate(holes)]
        return actions


def _numbers(game: pyspiel.Game, parameter: str) -> list[int]:
    return list(map(int, str(game.get_parameters()[parameter]).split()))
