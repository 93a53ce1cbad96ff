"""Reads the parameters of a `universal_poker` game, and makes the native game for them."""

import re
from collections.abc import Sequence

import pyspiel

from ospiel_ext import errors
from ospiel_ext.games.base import Parameters
from ospiel_ext.inspection import by_game
from ospiel_ext.poker.games.hand_ranking import NUM_SUITS
from ospiel_ext.poker.games.holdem import FULL_DECK, MAX_CHIPS
from ospiel_ext.poker.games.subgame import notation
from ospiel_ext.poker.games.subgame.range_text import as_hands, read_range
from ospiel_ext.poker.games.universal.game import Native, NativePoker, NativeSubgame
from ospiel_ext.poker.games.universal.rules import (
    HALF_POT,
    MOST_ROUND_LENGTH,
    FullGame,
    PotBets,
    UniversalLimit,
    UniversalRules,
)

_MOST_CHIPS = 10**8  # Three times a stack must fit in 32 bits.
_MENUS = {"fcpa": "1;allin", "fchpa": "large"}  # as a spot names them
_LONGEST_RANGES = 400  # characters of two ranges in a message
_MOST_SHOWN = 9  # cards in a hand at the showdown. Ten can be two flushes.


@by_game
def native_game(game: pyspiel.Game) -> Native | None:
    """Returns the native game of a `universal_poker` game, or None if there is no such game."""
    if not _is_universal(game) or game.num_players() != 2:
        return None
    given = game.get_parameters()
    deals = _numbers(given, "numBoardCards")[: given["numRounds"]]
    suits = range(given["numSuits"])
    num_hole = given["numHoleCards"]
    cards = tuple(NUM_SUITS * rank + suit for rank in range(given["numRanks"]) for suit in suits)
    if not (given["boardCards"] or given["handReaches"] or _half_pot(given)):
        rules = _rules(given, 0)
        fits = num_hole + sum(deals) <= _MOST_SHOWN
        return NativePoker(game, rules, cards, num_hole, deals) if rules and fits else None
    board = notation.parse_cards(given["boardCards"]) if given["boardCards"] else []
    first = len(deals) - 1 - (5 - len(board))  # the round that it starts in
    is_holdem = cards == FULL_DECK and num_hole == 2 and sum(deals) == 5 and len(board) >= 3
    if not (is_holdem and first >= 0 and deals[first] and set(deals[first + 1 :]) <= {1}):
        return None
    rules = _rules(given, first)
    text = given["handReaches"]
    ranges = None
    if text:
        ranges = [read_range(text, "handReaches", p, "openspiel").weights for p in (0, 1)]
    return NativeSubgame(game, rules, board, ranges) if rules else None


def original_game(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the `universal_poker` game behind a native game.

    Any other game is returned unchanged.
    """
    return game.original if isinstance(game, Native) else game


def check_pot(game: pyspiel.Game, is_accepted: bool) -> None:
    """Refuses a `potSize` that OpenSpiel cannot split, or that differs from the amount to call."""
    if not _is_universal(game := original_game(game)):
        return
    given = game.get_parameters()
    if given["potSize"] % game.num_players():
        raise errors.InvalidArgumentError(
            f"OpenSpiel cannot start universal_poker with potSize={given['potSize']}, which "
            f"{game.num_players()} players cannot share equally. {_as_intended(given)}"
        )
    if _half_pot(given) and not is_accepted:
        raise errors.InvalidArgumentError(
            f"In universal_poker, potSize={given['potSize']} leaves {_big_blind(given)} as the "
            "amount to call, so a check puts only that at stake, and a player may fold to no bet. "
            "To solve the game as it stands, pass accept=pot_size.\n"
            f"{_as_intended(given)}"
        )


def _as_intended(given: Parameters) -> str:
    """Returns a sentence with the game in which the whole pot is at stake."""
    share = given["potSize"] // given["numPlayers"]
    board = notation.parse_cards(given["boardCards"])
    is_holdem = (given["numSuits"], given["numRanks"], given["numHoleCards"]) == (4, 13, 2)
    is_spot = is_holdem and given["numPlayers"] == 2 and given["betting"] == "nolimit"
    behind = min(_numbers(given, "stack")[:2], default=0) - (given["potSize"] - share)
    if not (is_spot and 3 <= len(board) <= 5 and 0 < behind <= MAX_CHIPS):
        blinds = " ".join([str(share)] * given["numPlayers"])
        return f"For the whole pot to be at stake, use blind={blinds} and no potSize."
    menu = _MENUS.get(given["bettingAbstraction"], "none")
    spot = (
        f"python_holdem_subgame(board={given['boardCards']},pot={given['potSize']},stack={behind},"
        f"abstraction={menu},max_actions=0"
    )
    # The spot's player 0 is the one who acts first.
    first = [*_numbers(given, "firstPlayer"), 1, 1, 1, 1][len(board) - 2] - 1
    if not given["handReaches"]:
        return f"The intended spot is {spot})."
    ranges = [read_range(given["handReaches"], "handReaches", p, "openspiel") for p in (0, 1)]
    texts = [as_hands(ranges[player].weights) for player in (first, 1 - first)]
    if sum(map(len, texts)) <= _LONGEST_RANGES:
        return f"The intended spot is {spot},range0={texts[0]},range1={texts[1]})."
    order = "the second half of handReaches first" if first else "the numbers of handReaches"
    return (
        f"The intended spot is {spot},range0=reaches.txt,range1=reaches.txt,"
        f"range_order=openspiel), where reaches.txt has {order}."
    )


def _is_universal(game: pyspiel.Game) -> bool:
    return isinstance(game, pyspiel.Game) and game.get_type().short_name == "universal_poker"


def _rules(given: Parameters, first: int) -> UniversalRules | None:
    """Returns the betting rules from a round on.

    It is None if OpenSpiel's betting is broken there, or has no decision.
    """

    def by_round(name: str, default: int) -> tuple[int, ...]:
        return tuple([*_numbers(given, name), *[default] * 4][first : given["numRounds"]])

    kind = given["bettingAbstraction"]
    blind = _big_blind(given)
    half_pot = _half_pot(given)
    most = 0 if kind == "fc" else MOST_ROUND_LENGTH - 1
    caps = tuple(min(cap, most) for cap in by_round("maxRaises", most))
    blinds = [*_numbers(given, "blind"), 0][:2]
    shared: Parameters = {
        "blinds": (blind, blind) if given["potSize"] else tuple(blinds),
        "first_players": tuple(player - 1 for player in by_round("firstPlayer", 1)),
        "max_raises": caps,
        "half_pot": half_pot,
    }
    rules: UniversalRules
    if given["betting"] == "limit":
        sizes = by_round("raiseSize", 0)
        if kind == "fullgame" or any(cap and not x for cap, x in zip(caps, sizes, strict=True)):
            return None
        # No one is ever all-in, so a last round without raises must not start at the stack.
        stack = blind + sum(map(int.__mul__, caps, sizes)) + (not caps[-1])
        rules = UniversalLimit(**shared, stack=stack, bet_sizes=sizes, has_half_pot=kind == "fchpa")
        return rules if _is_countable([stack], blind) else None
    stacks = tuple(_numbers(given, "stack")[:2])
    if len(stacks) < 2 or min(stacks) <= max(blind, half_pot) or not _is_countable(stacks, blind):
        return None
    if kind == "fullgame":
        rules = FullGame(**shared, stack=min(stacks), stacks=stacks)
        return rules if max(stacks) <= MAX_CHIPS else None
    rules = PotBets(**shared, stack=min(stacks), stacks=stacks, has_half_pot=kind == "fchpa")
    # If the big blind opens, OpenSpiel offers half of the pot, and then refuses it as too small.
    is_offered = HALF_POT in rules.legal_actions(rules.start())
    return None if is_offered and rules.raise_to(rules.start(), HALF_POT) < 2 * blind else rules


def _is_countable(stacks: Sequence[int], blind: int) -> bool:
    """A bet's share of the pot is kept in 16 bits."""
    return max(stacks) <= min(_MOST_CHIPS, MAX_CHIPS * blind)


def _numbers(given: Parameters, name: str) -> list[int]:
    return [int(word) for word in re.findall("[0-9]+", str(given[name]))]


def _big_blind(given: Parameters) -> int:
    return max(_numbers(given, "blind")[: given["numPlayers"]])


def _half_pot(given: Parameters) -> int:
    """Each player's share of `potSize`, unless that is the amount to call."""
    half = given["potSize"] // given["numPlayers"]
    return 0 if half == _big_blind(given) else half
