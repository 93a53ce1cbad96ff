"""The range form of hold'em: its `RangeTree`, and what the tree's rows and places mean."""

import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.aliases import Numeric
from ospiel_ext.core import hardware
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.ranges import cards, sizes
from ospiel_ext.poker.ranges.first_round import FirstRound, first_round
from ospiel_ext.poker.ranges.rounds import Round, list_rounds
from ospiel_ext.poker.ranges.seating import seatings_of
from ospiel_ext.poker.ranges.suits import Symmetries
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.tables import Play, aligned_zeros
from ospiel_ext.ranges.tree import PublicRound, RangeTree
from ospiel_ext.trees.compiled import RecentGames
from ospiel_ext.trees.tree import Floats, Ints, expand, starts


class BoardsView(NamedTuple):
    """A chunk of a later round, as a policy sees it."""

    round: Round
    holes: Sequence[Ints]  # for each player, [B, K, 2] the cards of the hand at each place
    dealt: Ints  # [B, cards] what has been dealt to each board since the game began
    device: hardware.Device


# Returns, for each player, the [B, R, K] weights that a policy's play is in proportion to.
OnBoards = Callable[[BoardsView], Sequence[Numeric]]


class RangeForm:
    """A hold'em game or spot as a tree, with conversions to and from the tables of its policies.

    A policy has the first round as [S] numbers, as any table does. It has each later round as an
    array with a row for each action and a column for each class of hands on each board.
    """

    def __init__(
        self, game: RangeGame, symmetries: Symmetries, rounds: list[Round] | None = None
    ) -> None:
        """With `rounds`, the form has the game's cards and that betting in place of its own."""
        self.game = game
        self.boards = cards.boards_of(game, symmetries)
        self.rounds = rounds or list_rounds(game.rules, cards.deal_chances(game), is_subgame(game))
        self.seatings = seatings_of(self.boards)
        ranges = [
            weights[seating.numbers[0]] * seating.side.copies[0]
            for weights, seating in zip(cards.ranges_of(game), self.seatings[0], strict=True)
        ]
        # Before the flop an information state is a whole class of hands.
        scales = ranges if is_subgame(game) else [x.side.sizes[0, :, 0] for x in self.seatings[0]]
        public_rounds = list(map(self._public_round, self.rounds))
        self.tree = RangeTree(public_rounds, ranges, scales, not game.rules.has_rake)

    @functools.cached_property
    def first(self) -> FirstRound:
        """The information states of the first round."""
        return first_round(self.game)

    @property
    def later_rounds(self) -> list[Round]:
        """The rounds after the first."""
        return self.rounds[1:]

    def table_shape(self, round_: Round, player: int) -> tuple[int, int]:
        """Returns the shape of a player's table for a later round."""
        return round_.sizes[player], self.boards.streets[round_.number].num_columns(player)

    def num_entries(self) -> int:
        """Returns the number of pairs of an action and a class of hands, on all boards."""
        return sum(math.prod(self.table_shape(x, player)) for x in self.rounds for player in (0, 1))

    def play(self, first_tables: Sequence[Floats], on_boards: OnBoards) -> Play:
        """Returns a policy's play on the tree, given its [S] probabilities in the first round."""

        def play(chunk: Chunk) -> Sequence[Numeric]:
            if chunk.depth:
                return on_boards(self.view(chunk))
            return [self.first_block(player, table) for player, table in enumerate(first_tables)]

        return play

    def view(self, chunk: Chunk) -> BoardsView:
        """Returns a chunk of a later round in terms of cards."""
        holes = [
            starting_hands.hands()[seating.numbers[chunk.boards, :width]]
            for seating, width in zip(self.seatings[chunk.depth], chunk.widths, strict=True)
        ]
        board = self.boards.streets[chunk.depth].cards[chunk.boards]
        dealt = board[:, len(self.game.board_of(())) :]
        return BoardsView(self.rounds[chunk.depth], holes, dealt, chunk.device)

    def places(self, player: int, dealt: Sequence[int]) -> tuple[int, Ints]:
        """Returns the board that stands for a deal, and [1326] each hand's place on it, or K."""
        holes = starting_hands.hands()[None]
        depth, (board,), (hands,) = self.boards.find(holes, np.array([dealt], int))
        return int(board), self.seatings[depth][player].places[board, hands]

    def first_pairs(self, player: int) -> Ints:
        """Returns [R, states] where each action of each of a decision's states is in S."""
        _, num_states = cards.first_states(self.game, player)
        num_actions = self.rounds[0].forest.num_actions(player)
        decision, rank = expand(num_actions)
        first = num_states * starts(num_actions)[decision] + rank
        return first[:, None] + num_actions[decision, None] * np.arange(num_states)

    def first_block(self, player: int, numbers: Floats) -> Floats:
        """Turns a player's [S] numbers for the first round into a [1, R, K] block."""
        states, _ = cards.first_states(self.game, player)
        seating = self.seatings[0][player]
        pairs = self.first_pairs(player)[:, states[seating.numbers[0]]]
        return (np.asarray(numbers)[pairs] * seating.side.copies[0])[None]

    def first_numbers(self, player: int, block: Floats) -> Floats:
        """The inverse of `first_block`. A class of hands that the deck lacks gets zeros."""
        states, num_states = cards.first_states(self.game, player)
        places = self.seatings[0][player].places[0]
        held = np.flatnonzero(places < block.shape[2])
        examples = held[np.unique(states[held], return_index=True)[1]]
        numbers = np.zeros(block.shape[1] * num_states, block.dtype)
        numbers[self.first_pairs(player)[:, states[examples]]] = block[0][:, places[examples]]
        return numbers

    def read(self, view: BoardsView, player: int, table: Floats) -> Floats:
        """Returns [B, R, K] from one of this form's tables. The view may be of another form."""
        columns = self.boards.columns(player, view.holes[player], view.dealt)
        block = aligned_zeros((len(columns), len(table), columns.shape[1]), table.dtype)
        for of_board, wanted in zip(block, columns, strict=True):
            if wanted[0] >= 0:  # Otherwise the board leaves the player no hand.
                first = wanted.min()
                table[:, first : wanted.max() + 1].take(wanted - first, 1, of_board, "clip")
        return block

    def write(self, chunk: Chunk, player: int, block: Floats, table: Floats) -> None:
        """Writes [B, R, K] numbers on a chunk of a later round into a table for that round."""
        street = self.boards.streets[chunk.depth]
        seating = self.seatings[chunk.depth][player]
        for board, of_board in zip(chunk.real_boards, block, strict=False):
            first, end = street.first_columns[player][board : board + 2]
            table[:, first:end] = of_board.take(seating.numbers[board, : end - first].argsort(), 1)

    def _public_round(self, round_: Round) -> PublicRound:
        number = round_.number
        boards = np.arange(len(self.boards.streets[number]) + 1)
        first_child = 0 * boards
        if round_ is not self.rounds[-1]:
            first_child = self.boards.streets[number + 1].parents.searchsorted(boards)
        sides = [seating.side for seating in self.seatings[number]]
        matrices = None if number or is_subgame(self.game) else [self._preflop_equities()] * 2
        return PublicRound(round_.forest, sides, first_child.astype(np.int32), matrices)

    def _preflop_equities(self) -> Floats:
        """Returns the one matrix of the first round: the mean showdown over all boards."""
        game = self.game
        seating = self.seatings[0][0]
        board_size = sum(game.num_board_cards)
        classes = starting_hands.hand_classes(starting_hands.hands()[seating.numbers[0]])
        margins = starting_hands.margins(board_size, game.cards)[np.ix_(classes, classes)]
        divisors = math.comb(len(game.cards) - 4, board_size) * seating.side.sizes[0, :, 0]
        is_real = seating.side.copies[0]
        return (margins.T * np.outer(is_real, is_real) / np.maximum(divisors, 1))[None]


_FORMS: RecentGames[RangeForm] = RecentGames()


def range_form(
    game: RangeGame, symmetries: Symmetries | None = None, max_nodes: int | None = sys.maxsize
) -> RangeForm:
    """Returns a game's range form, which is built once.

    Args:
        game: the game.
        symmetries: by which to merge boards and hands; by default all that the game has.
        max_nodes: the limit on the betting's nodes times the hands on one board; None for the
            default limit.
    """
    symmetries = symmetries or cards.symmetries_of(game)
    key = _FORMS.key_of(game), symmetries
    if max_nodes != sys.maxsize or key not in _FORMS:
        sizes.check_nodes(game, max_nodes)
    return _FORMS.get(key, game, functools.partial(RangeForm, game, symmetries))
