"""Reads a line of betting as players write it, such as "c b75 c"."""

import re
from collections.abc import Sequence

from ospiel_ext import errors
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.poker import Hand, PokerGame

_MOST_LISTED = 20  # legal actions in an error message


def words_of(betting: str | Sequence[int]) -> Sequence[str | int]:
    """Returns the moves of a line, which is a text or a list of actions."""
    return re.findall(r"[^\s,;/]+", betting) if isinstance(betting, str) else betting


def action_named(game: PokerGame, hand: Hand, word: str | int) -> int:
    """Returns the legal action that a word names, or raises.

    A word is f, c, allin, b and the chips of this street, or r and an action's number.
    """
    rules = game.rules
    legal = game.moves(hand)
    words = {"f": bets.FOLD, "c": bets.CALL}
    if isinstance(rules, bets.Limit):
        total = rules.commitment(hand.betting, bets.RAISE)
        words |= dict.fromkeys(("r", f"r{total}"), bets.RAISE)
    else:
        words["allin"] = rules.stack
    earlier = game.earlier_chips(hand)
    for action in legal:
        if action > bets.CALL:
            words[f"b{rules.commitment(hand.betting, action) - earlier}"] = action
    text = str(word).lower()
    number = str(words.get(text, text.removeprefix("r")))
    if number not in map(str, legal):
        numbers = (
            list(legal) if len(legal) <= _MOST_LISTED else f"{[*legal[:3]]} and on to {legal[-1]}"
        )
        raise errors.InvalidArgumentError(
            f"{word!r} is not legal after {game.describe_moves(hand)}. Write f, c, allin, b and "
            "the chips of this street, or r and an action's number; the legal numbers are "
            f"{numbers}."
        )
    return int(number)


def hand_after(game: PokerGame, history: Sequence[int], start: Hand | None = None) -> Hand:
    """Returns the position after the players' actions, with placeholders for its cards."""
    hand = start or game.start()._replace(cards=(0, 1, 2, 3))
    for action in history:
        hand = game.advance(hand, action)
        hand = hand._replace(cards=tuple(range(game.num_cards[hand.betting.round])))
    return hand


def word_for(game: PokerGame, hand: Hand, action: int) -> str:
    """Returns the word that `action_named` reads as this action of no-limit poker."""
    if action <= bets.CALL:
        return "f" if action == bets.FOLD else "c"
    return f"b{action - game.earlier_chips(hand)}"


def in_words(game: PokerGame, history: Sequence[int]) -> str:
    """Returns the players' actions as an information state has them, with a / after each street."""
    hand = hand_after(game, history)
    has_closed = history and not hand.betting.num_actions
    return line_in(game.describe_moves(hand)) + "/" * bool(has_closed)


def line_in(key: str) -> str:
    """Returns the betting in an information state's string, or the whole string if it has none."""
    found = re.search(r"\[bets (.*?)\]", key)
    return found[1] if found else key
