"""Points of a spot that are named by their betting: to lock, or to solve as a new spot."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import State
from ospiel_ext.poker.games import menus
from ospiel_ext.poker.games.lines import action_named, hand_after, words_of
from ospiel_ext.poker.games.poker import Hand
from ospiel_ext.poker.games.subgame import notation, range_text
from ospiel_ext.poker.games.subgame.game import HoldemSubgame, free_of
from ospiel_ext.poker.games.subgame.sizes import SIZE_PARAMETERS, UNSET

Locks = dict[tuple[int, str], dict[int, float]]

_CLAUSE = re.compile(
    r"at\b(?P<betting>.*?)(\bon\b(?P<cards>.*?))?\bplay\b(?P<play>.+?)(\bwith\b(?P<hands>.+))?",
    re.IGNORECASE | re.DOTALL,
)


def locks_at(
    game: pyspiel.Game,
    betting: str,
    play: str | Mapping[str, float],
    *,
    hands: str = "any",
    cards: str = "",
) -> Locks:
    """Locks one decision of a hold'em spot, for the player's whole range or for some hands.

    Args:
        game: a `python_holdem_subgame`.
        betting: the moves that lead to the decision, such as "c b75"; "" for the first decision.
        play: the one move to make there, such as "f", or a probability for each of several moves.
        hands: the hands to lock, written as a range. Their weights do not matter.
        cards: the turn and river cards that have been dealt since the spot began.

    Returns:
        What a solver takes as `locks`. Join the locks of several decisions with `|`.
    """
    spot = _as_spot(game)
    moves, position = _followed(spot, betting)
    dealt = _dealt(spot, cards, position)
    row: dict[int, float] = {}
    for word, probability in ({play: 1.0} if isinstance(play, str) else play).items():
        action = action_named(spot, position, word)
        row[action] = row.get(action, 0.0) + probability
    player = position.betting.player
    chosen = range_text.read_range(hands, "hands").weights
    locks = {
        (player, state.information_state_string()): dict(row)
        for _, state in _states(spot, player, chosen, dealt, moves)
    }
    if not locks:
        raise errors.InvalidArgumentError(
            f"Player {player}, who decides there, holds none of {hands!r} on that board. Name "
            "hands from that player's range."
        )
    return locks


def locks_in_words(game: pyspiel.Game, text: str) -> Locks:
    """Reads locks such as "at b50 play f with AQs | at b50 c on 9s play c:0.8 b100:0.2"."""
    locks: Locks = {}
    for clause in text.split("|"):
        found = _CLAUSE.fullmatch(clause.strip())
        if found is None:
            raise errors.InvalidArgumentError(
                f"Cannot read the lock {clause.strip()!r}. Write: at BETTING [on CARDS] play MOVES "
                '[with HANDS], as in "at c b50 play f:0.3 c:0.7 with AQs".'
            )
        betting = "" if found["betting"].strip().lower() == "start" else found["betting"]
        hands, cards = found["hands"] or "any", found["cards"] or ""
        locks |= locks_at(game, betting, _shares(found["play"]), hands=hands, cards=cards)
    return locks


def spot_after(policy: Any, betting: str, cards: str = "") -> pyspiel.Game:
    """Returns a later decision of a hold'em spot as a new spot, with the ranges that reach it.

    The new spot keeps the bet sizes of the remaining streets, and the rake. Its `pot` and `stack`
    are those at the start of the decision's street, and its returns are net of half of that pot.

    Args:
        policy: a policy for a `python_holdem_subgame`. Its play along the betting gives the ranges.
        betting: all the moves up to that decision, such as "c b75 c".
        cards: the turn and river cards that have been dealt since the spot began.

    Returns:
        A `python_holdem_subgame`.
    """
    spot = _as_spot(getattr(policy, "game", None))
    moves, position = _followed(spot, betting)
    dealt = _dealt(spot, cards, position)
    ranges = spot.ranges * free_of(dealt)
    for count, action in enumerate(moves):
        player = hand_after(spot, moves[:count]).betting.player
        chances = np.zeros_like(ranges[player])
        for hand, state in _states(spot, player, ranges[player], dealt, moves[:count]):
            chances[hand] = policy.action_probabilities(state).get(action, 0.0)
        ranges[player] *= chances
    if not ranges.any(axis=1).all():
        raise errors.InvalidArgumentError(
            f"The policy never plays {betting!r} on that board. Choose a line that it reaches."
        )
    changes = _later_parameters(spot, position)
    changes["board"] = "".join(spot.deck[card] for card in (*spot.given_board, *dealt))
    changes |= {f"range{p}": range_text.as_hands(weights) for p, weights in enumerate(ranges)}
    return spot.changed(changes | {"range_order": "none"})


def _later_parameters(spot: HoldemSubgame, position: Hand) -> dict[str, Any]:
    """Returns the chips and bet sizes at the start of a decision's street, and its moves so far."""
    betting: Any = position.betting
    given = spot.get_parameters()
    earlier = spot.earlier_chips(position)
    stack = spot.rules.stack - earlier
    words = [] if betting.round else list(words_of(given.get("betting", "")))
    words += [
        f"b{move.total - earlier}" if move.pot_share else "c"
        for move in position.moves
        if move.round == betting.round
    ]
    changes = {
        "pot": 2 * earlier - spot.rules.odd_chip,
        "stack": stack,
        "betting": ";".join(map(str, words)) or "none",
    }

    def streets_of(name: str) -> list[str]:
        parts = given[name].removesuffix(";").split("/")
        return (parts * (spot.rules.num_rounds // len(parts)))[betting.round :]

    streets = {
        name: streets_of(name) for name in ("abstraction", *SIZE_PARAMETERS) if name in given
    }
    if "leads" in streets and betting.aggressor == 1:  # A new spot knows no earlier aggressor.
        usual = streets.get("bets0", streets.get("bets", [UNSET] * len(streets["leads"])))
        streets["bets0"] = [streets["leads"][0], *usual[1:]]
    changes |= {name: menus.as_parameter("/".join(parts)) for name, parts in streets.items()}
    if "allin_threshold" in given:  # The same number of chips must still count as all-in.
        most = math.floor(spot.rules.sizes.all_in_threshold * given["stack"])  # type: ignore[union-attr]
        changes["allin_threshold"] = (most - (given["stack"] - stack) + 0.5) / stack
    return changes


def _shares(text: str) -> dict[str, float]:
    """Reads moves such as "c:0.8 b50:20%". A move without a share is always made."""
    shares: dict[str, float] = {}
    for item in text.replace(";", " ").replace(",", " ").split():
        found = re.fullmatch(rf"(\w+)(?::({menus.NUMBER})(%?))?", item, re.ASCII)
        if found is None or found[1] in shares:
            raise errors.InvalidArgumentError(
                f"Cannot read {item!r} among the moves of a lock. Name each move once, with its "
                "probability, as in c:0.8 b50:0.2."
            )
        shares[found[1]] = float(found[2] or 1) / (100 if found[3] else 1)
    return shares


def _as_spot(game: object) -> HoldemSubgame:
    if type(game) is not HoldemSubgame:
        raise errors.InvalidArgumentError(
            f"This is for a python_holdem_subgame, and not for {game}. In another game, name "
            "states by their strings."
        )
    return game


def _followed(spot: HoldemSubgame, betting: str) -> tuple[list[int], Hand]:
    """Returns the actions of a line, and the decision that follows them."""
    moves: list[int] = []
    position = hand_after(spot, ())
    for word in words_of(betting):
        moves.append(action_named(spot, position, word))
        position = hand_after(spot, moves[-1:], position)
        if spot.rules.is_over(position.betting):
            raise errors.InvalidArgumentError(
                f"The betting is over after {word!r}; stop before it."
            )
    return moves, position


def _dealt(spot: HoldemSubgame, text: str, position: Hand) -> list[int]:
    cards = notation.parse_cards(text)
    if len(cards) != position.betting.round or set(cards) & set(spot.given_board):
        raise errors.InvalidArgumentError(
            f"After that betting, cards must name {position.betting.round} that are not on the "
            f"spot's board, as in cards='Qh', and not {text!r}."
        )
    return cards


def _states(
    spot: HoldemSubgame, player: int, weights: np.ndarray, dealt: list[int], moves: list[int]
) -> Iterator[tuple[int, State]]:
    """Yields the number and the state of each hand that has weight, and that can be dealt."""
    for hand in np.flatnonzero(weights).tolist():
        if (state := spot.state_with(player, hand, dealt, moves)) is not None:
            yield hand, state
