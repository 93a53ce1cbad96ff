"""A subgame's first round as a sequence form over the hands of its ranges, and the later ones."""

import collections
import functools
import operator
from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import add_at, limits, record, static
from ospiel_ext.core.kernels import barrier, transpose
from ospiel_ext.games.base import Parameters, View
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.subgame.game import HoldemSubgame, faced
from ospiel_ext.poker.games.universal.game import Native
from ospiel_ext.poker.ranges import showdowns
from ospiel_ext.poker.ranges.boards import GivenBoard, later_boards
from ospiel_ext.poker.ranges.form import RangeForm, later_rounds
from ospiel_ext.poker.ranges.public_tree import PublicTree, last_pairs
from ospiel_ext.poker.ranges.rounds import Node
from ospiel_ext.poker.ranges.showdowns import BoardArrays
from ospiel_ext.poker.ranges.spot_boards import streets_of
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats, InformationStates, Ints, sequence_indices
from ospiel_ext.trees.treeplex import HandTreeplex, lay_out_hands

_MOST_COUNTED = 300_000  # actions, in finding the size of the betting
_SMALLER_TREES: list[Parameters] = [  # from the most betting to the least
    {"abstraction": menu, "max_actions": cap}
    for menu, cap in [
        ("large", 4),
        ("1;allin", 4),
        ("0.75", 4),
        ("0.75", 3),
        ("1", 2),
        ("allin", 2),
    ]
]


@record
class RangePayoffs:
    """Implements `Payoffs`, for folds and then showdowns. Both players have the board's K hands."""

    board: BoardArrays
    own: tuple[Numeric, ...]  # for each kind of terminal, [T] the player's last row
    other: tuple[Numeric, ...]  # the opponent's
    stakes: tuple[Numeric, ...]  # [T] what it pays, divided by the weight of all deals
    weights: Numeric  # [2, K] the player's range, and the opponent's
    shapes: tuple[HandTreeplex, ...]  # the player's, and the opponent's
    player: int = static()

    def __call__(self, plans: Sequence[Array]) -> Array:
        mine, theirs = self.shapes
        rows = jnp.zeros((mine.num_rows, mine.num_hands), plans[self.player].dtype)
        values = showdowns.fold_values, showdowns.showdown_values
        for value, own, other, stakes in zip(
            values, self.own, self.other, self.stakes, strict=False
        ):
            reach = theirs.rows_at(plans[1 - self.player], other) * self.weights[1]
            won = transpose(value(self.board, transpose(reach)))
            rows = add_at(rows, own, barrier(won * stakes[:, None] * self.weights[0]))
        return mine.flat(rows)


def first_round(
    game: HoldemSubgame, public: PublicTree
) -> tuple[tuple[InformationStates, ...], SequenceForm, tuple[Ints, ...], RangeForm]:
    """As `preflop.class_form`. A player's states are by decision, and then by hand."""
    given = GivenBoard(game.given_board, game.ranges.any(axis=0))
    (shape,) = showdowns.board_shapes(given)
    board = BoardArrays._make(x[0] for x in showdowns.board_arrays(given, np.zeros(1, int), shape))
    ranges = game.ranges[:, game.ranges.any(axis=0)]
    chance = 1 / (game.ranges[0] @ faced(game.ranges[1]))
    count = ranges.shape[1]

    def in_sequences(rows: Ints, hands: Ints) -> Ints:
        return np.where(rows[:, None] > 0, 1 + (rows[:, None] - 1) * shape.hands + hands, 0)

    all_states = []
    treeplexes = []
    all_indices = []
    last_rows = []
    for player in (0, 1):
        nodes = np.flatnonzero(public.player == player)
        held = np.flatnonzero(ranges[player])
        decisions = public.information_states([""] * len(nodes), nodes)
        last = last_pairs(public, nodes, decisions, 1)[:, 0]
        treeplex, rows = lay_out_hands(decisions.num_actions, last[nodes], shape.hands)
        spans = (in_sequences(rows[decisions.span(i)], held).T.ravel() for i in range(len(nodes)))
        all_states.append(_information_states(game, public, player))
        treeplexes.append(treeplex)
        all_indices.append(np.concatenate(list(spans)).astype(np.int32))
        last_rows.append(sequence_indices(rows, last))

    betting = public.betting()
    num_deals = game.rules.num_rounds - 1
    folds = np.flatnonzero((public.num_children == 0) & (betting.folded == 1))
    ends = np.flatnonzero((public.num_children == 0) & (betting.folded == 0))
    # A showdown pays a part that depends on the hands and, with a rake, a part that does not.
    is_raked_here = game.rules.has_rake and not num_deals
    kinds = [np.append(folds, ends) if is_raked_here else folds, ends][: 1 if num_deals else 2]

    def payoffs(player: int) -> RangePayoffs:
        def returns(nodes: Ints, showdown: int, seat: int) -> Floats:
            bettings = (public.hands[node].betting for node in nodes)
            return chance * np.array([game.rules.returns(x, showdown)[seat] for x in bettings])

        stakes = returns(kinds[0], 0, player), returns(ends, 1, 0) - returns(ends, 0, 0)

        def padded(numbers: Numeric, fill: int) -> Numeric:
            spare = showdowns.padded(len(numbers)) - len(numbers)
            return np.pad(numbers, (0, spare), constant_values=fill)

        # Whole vectors of terminals are quicker. The padding pays nothing, into no row.
        own = tuple(padded(last_rows[player][k], treeplexes[player].num_rows) for k in kinds)
        other = tuple(padded(last_rows[1 - player][k], 0) for k in kinds)
        paid = tuple(padded(amounts, 0) for amounts in stakes[: len(kinds)])
        weights = np.pad(ranges[[player, 1 - player]], [(0, 0), (0, shape.hands - count)])
        return RangePayoffs(
            board, own, other, paid, weights, (treeplexes[player], treeplexes[1 - player]), player
        )

    histories = public.histories()
    lines = [Node(histories[node], public.hands[node].betting) for node in ends]
    rounds = later_rounds(game.rules, lines, [1] * num_deals, 48 - len(game.given_board), chance)
    boards = later_boards(given.child(0), num_deals) if num_deals else []
    sequences = tuple(in_sequences(own[ends], np.arange(count)) for own in last_rows)
    form = SequenceForm(tuple(treeplexes), (payoffs(0), payoffs(1)))
    return tuple(all_states), form, tuple(all_indices), RangeForm(rounds, boards, sequences, ranges)


def _information_states(game: HoldemSubgame, public: PublicTree, player: int) -> InformationStates:
    holes = starting_hands.hands()[game.ranges[player] > 0]
    view = View(True, True, (player,))
    cards = [game.describe_cards(2 * hole, view) for hole in holes.tolist()]
    nodes = np.flatnonzero(public.player == player)
    moves = [game.describe_moves(public.hands[node]) for node in nodes]
    return public.information_states(
        [a + b for b in moves for a in cards], nodes.repeat(len(cards))
    )


def representatives(
    game: HoldemSubgame, public: PublicTree
) -> Iterator[tuple[int, int, pyspiel.State]]:
    """Yields (player, index in I, state) for each hand at each decision of the first round."""
    histories = public.histories()
    for player in (0, 1):
        hands = np.flatnonzero(game.ranges[player]).tolist()
        for place, hand in enumerate(hands):
            start = game.state_with(player, hand, (), ())
            assert start is not None
            for number, node in enumerate(np.flatnonzero(public.player == player)):
                state = start.clone()
                for action in histories[node]:
                    state.apply_action(action)
                yield player, number * len(hands) + place, state


def check_size(
    game: HoldemSubgame,
    max_nodes: int,
    bytes_per_entry: int = 0,
    hint: str = "",
    is_merged: bool = False,
) -> None:
    """Refuses betting that is too large to list, or tables that would not fit in memory."""
    if (cause := _excess(game, max_nodes, bytes_per_entry, is_merged)) is None:
        return
    remedy = "Use fewer bet sizes, a shorter stack or narrower ranges."
    if not isinstance(game, Native):
        changes = (
            change
            for change in _SMALLER_TREES
            if _excess(game.changed(change), max_nodes, bytes_per_entry, is_merged) is None
        )
        if change := next(changes, None):
            listed = ",".join(f"{name}={value}" for name, value in change.items())
            remedy = f"It would fit with {listed}. Or choose other and fewer bet sizes."
    raise errors.GameTooLargeError(f"{cause}\n{hint}{remedy}")


def num_entries(game: HoldemSubgame, is_merged: bool) -> int:
    """Returns about the size of one table: in the kernel if `is_merged`, and otherwise in JAX."""
    hands = (game.ranges > 0).sum() / 2 if is_merged else game.ranges.any(axis=0).sum()
    boards = (len(street.cards) for street in streets_of(game, merges=is_merged))
    return int(hands * sum(map(operator.mul, _count_actions(game.rules), boards)))


def _excess(
    game: HoldemSubgame, max_nodes: int, bytes_per_entry: int, is_merged: bool
) -> str | None:
    """Returns a sentence on the limit that the spot passes, or None if it fits."""
    actions = _count_actions(game.rules)
    hands = int(game.ranges.any(axis=0).sum())
    is_whole = sum(actions) <= _MOST_COUNTED
    size = bytes_per_entry and bytes_per_entry * num_entries(game, is_merged)
    if bytes_per_entry and size > (limit := limits.table_memory(52 - len(game.given_board))):
        return (
            f"The tables for {game} would take {'about' if is_whole else 'over'} "
            f"{size / 1e9:,.1f} GB, and the limit is {limit / 1e9:,.1f} GB, half of the memory."
        )
    if not is_whole:
        return (
            f"On one board {game} has over {_MOST_COUNTED:,} nodes of betting, which is the limit."
        )
    if sum(actions) * hands > max_nodes:
        return (
            f"On one board {game} has {sum(actions) * hands:,} pairs of a betting node and a hand, "
            f"and the limit is max_nodes={max_nodes:,}."
        )
    return None


@functools.lru_cache(16)
def _count_actions(rules: bets.Rules) -> list[int]:
    """Those of each round, up to a little over `_MOST_COUNTED` in all."""
    totals = [0] * rules.num_rounds
    level = collections.Counter([rules.start()])
    while level:
        below: collections.Counter[bets.Betting] = collections.Counter()
        for betting, copies in level.items():
            actions = rules.legal_actions(betting)
            totals[betting.round] += copies * len(actions)
            if sum(totals) > _MOST_COUNTED:
                return totals
            for after in (rules.apply(betting, action) for action in actions):
                below[after] += copies * (not rules.is_over(after))
        level = +below
    return totals
