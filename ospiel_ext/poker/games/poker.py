"""Dealing, showdown and observations of every poker game here."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE, TERMINAL, Game, Parameters, View, k_hot
from ospiel_ext.poker.games import betting as bets


class Move(NamedTuple):
    """One betting action, as it is shown to the players."""

    round: int
    place: int  # in its round
    text: str  # f, c, or r and the total
    pot_share: float
    total: int  # the player's chips in the pot after it, over all rounds


class Hand(NamedTuple):
    """A position in a poker game."""

    cards: tuple[int, ...]  # player 0's, player 1's, then the board
    betting: bets.Betting
    moves: tuple[Move, ...]


def card_names(ranks: str, suits: str) -> tuple[str, ...]:
    """Returns the names of a deck whose cards are numbered rank * len(suits) + suit.

    Args:
        ranks: a letter for each rank, lowest first.
        suits: a letter for each suit.

    Returns:
        Names such as "Js".
    """
    return tuple(rank + suit for rank in ranks for suit in suits)


class PokerGame(Game):
    """A poker game: a deck, betting rules, a schedule of board cards and a ranking of hands.

    Args:
        parameters: the game's parameters, from `complete`.
        rules: the betting rules, such as a `Limit`.
        deck: each card's name, as from `card_names`.
        num_hole_cards: the private cards of each player.
        num_board_cards: how many board cards follow each betting round.
        num_first_board_cards: how many come before the first.
    """

    seat_names = ("player 0", "player 1")
    # Whether a bet's name has the chips of this round alone, as at a hold'em table.
    names_chips_by_street = False

    def __init__(
        self,
        parameters: Parameters,
        *,
        rules: bets.Rules,
        deck: Sequence[str],
        num_hole_cards: int,
        num_board_cards: Sequence[int],
        num_first_board_cards: int = 0,
    ) -> None:
        super().__init__(
            parameters,
            num_actions=rules.num_distinct_actions,
            num_outcomes=len(deck),
            max_utility=rules.stack,
            max_length=rules.num_rounds * rules.max_round_length,
        )
        self.rules = rules
        self.deck = deck
        self.num_hole_cards = num_hole_cards
        # How many cards are out in each round, and at the showdown.
        ends = [
            *itertools.accumulate([2 * num_hole_cards, num_first_board_cards, *num_board_cards])
        ]
        self.num_cards = tuple(ends[1:])
        self._streets = [slice(a, b) for a, b in itertools.pairwise(ends) if b > a]

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> Any:
        """Returns a value that is greater for the better hand."""
        raise NotImplementedError

    def first_sized_action(self) -> int | None:
        """Returns the action from which numbers are amounts; None unless any amount is allowed."""
        any_amount = isinstance(self.rules, bets.NoLimit) and self.rules.pot_shares is None
        return bets.CALL + 1 if any_amount else None

    def max_chance_nodes_in_history(self) -> int:
        return self.num_cards[-1]

    def start(self) -> Hand:
        return Hand((), self.rules.start(), ())

    def mover(self, position: Hand) -> int:
        if len(position.cards) < self.num_cards[position.betting.round]:
            return CHANCE
        return TERMINAL if self.rules.is_over(position.betting) else position.betting.player

    def moves(self, position: Hand) -> Sequence[int]:
        return self.rules.legal_actions(position.betting)

    def outcomes(self, position: Hand) -> list[tuple[int, float]]:
        chance = 1 / (len(self.deck) - len(position.cards))
        return [(card, chance) for card in range(len(self.deck)) if card not in position.cards]

    def advance(self, position: Hand, action: int) -> Hand:
        cards, betting, moves = position
        if self.mover(position) == CHANCE:
            return Hand((*cards, action), betting, moves)
        total = self.rules.commitment(betting, action)
        text = self.move_text(betting, action)
        move = Move(betting.round, betting.num_actions, text, bets.pot_share(betting, total), total)
        return Hand(cards, self.rules.apply(betting, action), (*moves, move))

    def move_text(self, betting: bets.Betting, action: int) -> str:
        """Returns an action as an information state's string has it."""
        total = self.rules.commitment(betting, action)
        return f"r{total}" if total > bets.highest(betting) else "c" if total else "f"

    def payoff(self, position: Hand) -> float:
        showdown = 0 if position.betting.folded else self.showdown(position.cards)
        return self.rules.winnings(position.betting, showdown)

    def showdown(self, cards: Sequence[int]) -> int:
        """Returns 1 if player 0 has the better hand of a full deal, -1 if the worse, else 0."""
        board = self.board_of(cards)
        first, second = (self.strength(self.hole(cards, player), board) for player in (0, 1))
        return (first > second) - (first < second)

    def hole(self, cards: Sequence[int], player: int) -> Sequence[int]:
        """Returns a player's private cards."""
        return cards[player * self.num_hole_cards : (player + 1) * self.num_hole_cards]

    def board_of(self, cards: Sequence[int]) -> Sequence[int]:
        """Returns the board, given the cards that have been dealt."""
        return cards[2 * self.num_hole_cards :]

    def name_action(self, position: Hand, player: int, action: int) -> str:
        limit = len(self.deck) if player == CHANCE else self.rules.num_distinct_actions
        if not 0 <= action < limit:
            raise errors.InvalidArgumentError(f"Actions are from 0 to {limit - 1}, not {action}.")
        if player == CHANCE:
            return f"Deal {self.deck[action]}"
        total = self.rules.commitment(position.betting, action)
        high = bets.highest(position.betting)
        if total == 0:
            return "Fold"
        no_limit = isinstance(self.rules, bets.NoLimit)
        if total == high and (action == bets.CALL or not no_limit):
            return "Call" if bets.can_fold(position.betting) else "Check"
        return self.name_raise(position, total, no_limit and total == self.rules.stack)

    def earlier_chips(self, position: Hand) -> int:
        """Returns each player's chips from before this round, which a bet's name leaves out."""
        earlier = [move for move in position.moves if move.round < position.betting.round]
        return earlier[-1].total if earlier and self.names_chips_by_street else 0

    def name_raise(self, position: Hand, total: int, is_all_in: bool) -> str:
        """Returns a bet or a raise in words, given the player's chips in the pot after it."""
        chips = total - self.earlier_chips(position)
        if is_all_in:
            return f"All-in {chips}"
        is_first_bet = self.earlier_chips(position) and not position.betting.num_raises
        return f"Bet {chips}" if is_first_bet else f"Raise to {chips}"

    def describe(self, position: Hand, view: View) -> str:
        cards = self.describe_cards(position.cards, view)
        if not view.public:
            return cards
        return cards + (
            self.describe_moves(position) if view.recall else self._describe_pot(position)
        )

    def describe_cards(self, cards: Sequence[int], view: View) -> str:
        """Returns the first part of `describe`. Cards dealt together are in descending order."""

        def names(group: Sequence[int]) -> str:
            return " ".join(self.deck[card] for card in sorted(group, reverse=True))

        text = "".join(f"[P{player} {names(self.hole(cards, player))}]" for player in view.hands)
        if view.public and self._streets:
            text += f"[board {'/'.join(filter(None, (names(cards[s]) for s in self._streets)))}]"
        return text

    def describe_moves(self, position: Hand) -> str:
        """Returns the second part of `describe` for a view with recall."""
        text = "".join(("/" if move.place == 0 else " ") + move.text for move in position.moves)
        return f"[bets {text[1:]}]"

    def encode(self, position: Hand, view: View) -> dict[str, np.ndarray]:
        cards, betting, moves = position
        pieces = {}
        if view.hands:
            holes = [self.hole(cards, player) for player in view.hands]
            pieces["private_cards"] = k_hot((len(holes), len(self.deck)), *holes)
        if not view.public:
            return pieces
        if self._streets:
            streets = [cards[street] for street in self._streets]
            pieces["board_cards"] = k_hot((len(streets), len(self.deck)), *streets)
        if view.recall:
            shape = (self.rules.num_rounds, self.rules.max_round_length)
            occurred = np.zeros(shape, np.float32)
            shares = np.zeros(shape, np.float32)
            for move in moves:
                occurred[move.round, move.place] = 1
                shares[move.round, move.place] = move.pot_share
            pieces |= {"bet_occurred": occurred, "bet_pot_share": shares}
        else:
            chips = [betting.spent0, betting.spent1, betting.last_raise]
            pieces |= {
                "round": k_hot(self.rules.num_rounds + 1, [betting.round]),
                "turn": k_hot(2, [betting.player]),
                "chips": np.array(chips, np.float32) / self.rules.stack,
                "round_actions": k_hot(self.rules.max_round_length + 1, [betting.num_actions]),
            }
        return pieces | {"folded": np.array([betting.folded], np.float32)}

    def redeal(self, history: list[int], player: int, uniform: Callable[[], float]) -> list[int]:
        position = self.start()
        for action in history:
            position = self.advance(position, action)
        hidden = self.hole(range(len(position.cards)), 1 - player)
        seen = {card for place, card in enumerate(position.cards) if place not in hidden}
        unseen = [card for card in range(len(self.deck)) if card not in seen]
        redealt = list(history)
        for place in hidden:
            redealt[place] = unseen.pop(min(int(uniform() * len(unseen)), len(unseen) - 1))
        return redealt

    def _describe_pot(self, position: Hand) -> str:
        betting = position.betting
        return (
            f"[round {betting.round}][{'folded' if betting.folded else 'turn'} P{betting.player}]"
            f"[spent {betting.spent0} {betting.spent1}][last raise {betting.last_raise}]"
            f"[actions {betting.num_actions}]"
        )
