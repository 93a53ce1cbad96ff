"""A hold'em policy at one point of the betting, by class of starting hand."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import limits
from ospiel_ext.poker.evaluation import listing
from ospiel_ext.poker.evaluation.action_values import HandResults, Point, child
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame, plays_on_boards
from ospiel_ext.poker.games.lines import action_named, hand_after, words_of
from ospiel_ext.poker.games.poker import Hand
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.universal import natively
from ospiel_ext.poker.ranges import sizes, spots
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.trees.compiled import compile_if_small

# Aces first, with suited hands above the diagonal: the class in each cell of the usual grid.
GRID: np.ndarray = np.arange(NUM_CLASSES)[::-1].reshape(13, 13)

_MOST_VALUED = 2_000_000  # pairs of a betting node and a class, before the flop
_PASSIVE_COLORS = {bets.FOLD: "#4477aa", bets.CALL: "#66bb77"}
_RAISE_COLORS = ("#f7d060", "#f2a04a", "#e86a3a", "#c93a35")
_ALL_IN_COLOR = "#7a1f4b"


class Group(NamedTuple):
    """Actions that share a colour."""

    name: str
    color: str
    actions: list[int]
    shares: np.ndarray  # [169] how often each class takes one of them


class Picture(NamedTuple):
    """The strategy of the player to move, as a picture shows it."""

    groups: list[Group]
    presence: np.ndarray  # [169] how often each class gets here, as a share of the most
    frequencies: dict[int, float]  # of each legal action, over the whole range
    table: dict[int, np.ndarray]  # [1326] each legal action's probability
    results: HandResults | None  # where they are known


def has_usual_flop(game: RangeGame) -> bool:
    """Returns whether any betting on a board is on three cards of the full deck."""
    counts = game.num_cards[1:-1]
    return not is_subgame(game) and len(game.cards) == 52 and counts in ((), (4 + spots.FLOP_SIZE,))


class Viewer:
    """Walks the betting of one policy."""

    def __init__(
        self,
        policy: PolicyLike,
        game: pyspiel.Game | None = None,
        boards: Sequence[str] = (),
        with_values: bool = False,
    ) -> None:
        """Only the `boards` may be looked at in a subgame, or `with_values`."""
        game, policy = natively(game_of(policy, game), policy)
        self.game = game
        self._policy = players.batched(policy, game)
        self._known = None
        self._classes = starting_hands.hand_classes(starting_hands.hands())
        if is_subgame(game) or (with_values and self._has_values()):
            runouts = [tuple(self.cards(text)) for text in boards]
            self._known = listing.range_values(game, policy, runouts)

    def root(self) -> Point:
        """Returns the first decision."""
        return (
            self._known.root()
            if self._known
            else Point(hand_after(self.game, ()), (), np.ones((2, 1326)))
        )

    def child(self, point: Point, picture: Picture, action: int) -> Point:
        """Returns the point after an action."""
        return child(self.game, point, action, picture.table[action])

    def follow(self, betting: str | Sequence[int], flop: Sequence[int]) -> list[Point]:
        """Returns the points along actions, or along words such as "r6 c"; the last decides."""
        line = [self.root()]
        for word in words_of(betting):
            action = action_named(self.game, line[-1].hand, word)
            line.append(self.child(line[-1], self.picture(line[-1], flop), action))
            if self.game.rules.is_over(line[-1].hand.betting):
                raise errors.InvalidArgumentError(
                    f"The hand is over after {word!r}; stop before it."
                )
        return line

    def picture(self, point: Point, flop: Sequence[int]) -> Picture:
        """Returns the play at a decision. Hands of a class count by how often they get there."""
        hands = starting_hands.hands()
        number, player, *_ = point.hand.betting
        if len(flop := flop[: (count := self.game.num_cards[number] - 4)]) < count:
            example = "its further cards" if is_subgame(self.game) else 'one, as in "As Kd 2c"'
            raise errors.InvalidArgumentError(
                f"This is on the flop or a later board; name {example}."
            )
        free = np.isin(hands, np.setdiff1d(self.game.cards, flop)).all(axis=1)
        legal = list(self.game.moves(point.hand))
        results = None
        if self._known is not None:
            results = self._known.at(point, tuple(flop))
            rows = results.strategy
            held = results.is_held
        else:
            by_class = not number and self._policy.answers_in_batches and free.all()
            holes = starting_hands.examples() if by_class else hands[free]
            batch = spots.same_betting(self.game, holes, flop or 0, point.history)
            answers = self._policy.probabilities(batch, player)[:, legal]
            rows = np.zeros((len(legal), len(hands)))
            held = np.array(free)
            rows[:, free] = answers[self._classes if by_class else ...].T
        table = dict(zip(legal, rows, strict=True))
        weights = (point.reach[player] + 1e-30) * held
        free &= ~np.isin(hands, self.game.board_of(())).any(axis=1)

        def total(values: Numeric) -> np.ndarray:
            return np.bincount(self._classes, values, NUM_CLASSES)

        reached = total(weights) + 1e-300
        groups = [
            Group(name, color, actions, total(weights * sum(table[x] for x in actions)) / reached)
            for name, color, actions in self._groups(point.hand)
        ]
        presence = total(weights) / np.maximum(total(1.0 * free), 1)
        # Where the reach is known, it also allows for the cards that the opponent holds.
        shares = results.reach if results is not None and results.reach.any() else weights
        overall = np.array(list(table.values())) @ shares / (shares.sum() or 1)
        frequencies = dict(zip(table, overall.tolist(), strict=True))
        return Picture(groups, presence / (presence.max() or 1), frequencies, table, results)

    def values(self, picture: Picture) -> tuple[np.ndarray, np.ndarray]:
        """Returns each legal action's value: [actions, 169] for each class, and for the range."""
        assert picture.results is not None
        _, _, reach, values, weight = picture.results
        known = np.isfinite(values[0])
        # Hands count by their reach; those of a class that never comes here, by their chance.
        shares = (reach + 1e-12 * weight) * known
        values = np.nan_to_num(values)
        sums = np.array([np.bincount(self._classes, shares * x, NUM_CLASSES) for x in [1, *values]])
        with np.errstate(invalid="ignore"):
            return sums[1:] / sums[0], sums[1:].sum(axis=1) / sums[0].sum()

    def name(self, hand: Hand, action: int) -> str:
        """Returns an action in words."""
        return self.game.name_action(hand, hand.betting.player, action)

    def cards(self, text: str) -> list[int]:
        """Returns the flop that is written as in "As Kd 2c"; none for no text."""
        if not has_usual_flop(self.game):
            return list(listing.further_cards(self.game, text)) if text else []
        names = [name.capitalize() for name in re.findall(r"\S\S?", text.replace("10", "T"))]
        if names and not (len(set(names) & set(self.game.deck)) == len(names) == spots.FLOP_SIZE):
            raise errors.InvalidArgumentError(
                f'A flop is three different cards, as in "As Kd 2c", not {text!r}.'
            )
        if names and self.game.rules.num_rounds == 1:
            raise errors.InvalidArgumentError(f"{self.game} has no betting on a flop; name none.")
        return [self.game.deck.index(name) for name in names]

    def _has_values(self) -> bool:
        """Whether a pass over the game is affordable. Others' policies may tell suits apart."""
        game = self.game
        policy = self._policy
        if not plays_on_boards(game):
            return policy.answers_in_batches and compile_if_small(game, _MOST_VALUED) is not None
        is_own_table = isinstance(policy, RangePolicy) and policy.game.rules == game.rules
        return is_own_table and sizes.num_nodes(game) <= limits.DEFAULT_MAX_NODES

    def _groups(self, hand: Hand) -> list[tuple[str, str, list[int]]]:
        legal = list(self.game.moves(hand))
        stack = self.game.rules.stack
        groups = [(self.name(hand, a), _PASSIVE_COLORS[a], [a]) for a in legal if a <= bets.CALL]
        raises = np.array([action for action in legal if bets.CALL < action < stack])
        parts = [[action] for action in raises.tolist()]
        if len(raises) > len(_RAISE_COLORS):
            edges = np.geomspace(raises[0], raises[-1] + 1, len(_RAISE_COLORS) + 1)[1:-1]
            parts = [
                part.tolist() for part in np.split(raises, raises.searchsorted(edges)) if part.size
            ]
        for color, part in zip(_RAISE_COLORS, parts, strict=False):
            name = self.name(hand, part[0])
            if len(part) > 1:
                name += f"-{self.name(hand, part[-1]).split()[-1]}"
            groups.append((name, color, part))
        return groups + [(self.name(hand, a), _ALL_IN_COLOR, [a]) for a in legal if a == stack]
