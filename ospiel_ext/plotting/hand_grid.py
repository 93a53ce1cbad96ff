"""A hold'em policy at one point of the betting, by class of starting hand."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.games import betting as bets
from ospiel_ext.games import starting_hands
from ospiel_ext.games.capabilities import has_ranges
from ospiel_ext.games.poker import Hand
from ospiel_ext.games.starting_hands import NUM_CLASSES
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.ranges import spots

# Aces first, with suited hands above the diagonal: the class in each cell of the usual grid.
GRID: np.ndarray = np.arange(NUM_CLASSES)[::-1].reshape(13, 13)

_PASSIVE_COLORS = {bets.FOLD: "#4477aa", bets.CALL: "#66bb77"}
_RAISE_COLORS = ("#f7d060", "#f2a04a", "#e86a3a", "#c93a35")
_ALL_IN_COLOR = "#7a1f4b"


class Point(NamedTuple):
    """A point of the betting."""

    hand: Hand  # with placeholder cards
    history: tuple[int, ...]
    reach: np.ndarray  # [2, 1326] each player's chance of their moves so far, with each hand


class Group(NamedTuple):
    """Actions that share a colour."""

    name: str
    color: str
    shares: np.ndarray  # [169] how often each class takes one of them


class Picture(NamedTuple):
    """What the player to move does."""

    groups: list[Group]
    presence: np.ndarray  # [169] how often each class gets here, as a share of the most
    frequencies: dict[int, float]  # of each legal action, over the whole range
    table: np.ndarray  # [1326, distinct actions]


class Viewer:
    """Walks the betting of one policy."""

    def __init__(self, policy: PolicyLike, game: pyspiel.Game | None = None) -> None:
        self.game = game = game_of(policy, game)
        if not has_ranges(game):
            raise errors.UnsupportedGameError(
                f"This picture is for hold'em, not {game}. Use plot_strategy."
            )
        self._policy = players.batched(policy, game)
        self._classes = starting_hands.hand_classes(starting_hands.hands())

    def root(self) -> Point:
        """Returns the first decision."""
        return Point(self.game.start()._replace(cards=(0, 1, 2, 3)), (), np.ones((2, 1326)))

    def child(self, point: Point, picture: Picture, action: int) -> Point:
        """Returns the point after an action."""
        reach, hand = point.reach.copy(), self.game.advance(point.hand, action)
        reach[point.hand.betting.player] *= picture.table[:, action]
        cards = tuple(range(self.game.num_cards[hand.betting.round]))
        return Point(hand._replace(cards=cards), (*point.history, action), reach)

    def follow(self, betting: str | Sequence[int], flop: Sequence[int]) -> list[Point]:
        """Returns the points along actions, or along words such as "r6 c"; the last decides."""
        line = [self.root()]
        for word in re.findall(r"[^\s,/]+", betting) if isinstance(betting, str) else betting:
            text, legal = str(word).lower(), self.game.moves(line[-1].hand)
            action = self._words(line[-1].hand).get(text, text.removeprefix("r"))
            if action not in map(str, legal):
                raise errors.InvalidArgumentError(
                    f"{word!r} is not legal after {self.game.describe_moves(line[-1].hand)}. Write "
                    f"f, c, or r and a total; the legal action numbers are {list(legal)}."
                )
            line.append(self.child(line[-1], self.picture(line[-1], flop), int(action)))
            if self.game.rules.is_over(line[-1].hand.betting):
                raise errors.InvalidArgumentError(
                    f"The hand is over after {word!r}; stop before it."
                )
        return line

    def picture(self, point: Point, flop: Sequence[int]) -> Picture:
        """Returns the play at a decision. Hands of a class count by how often they get there."""
        hands, player = starting_hands.hands(), point.hand.betting.player
        if (on_flop := point.hand.betting.round > 0) and not flop:
            raise errors.InvalidArgumentError('This is on the flop; name one, as in "As Kd 2c".')
        free = ~np.isin(hands, flop if on_flop else []).any(axis=1)
        by_class = not on_flop and self._policy.is_native
        holes = starting_hands.examples() if by_class else hands[free]
        batch = spots.same_betting(self.game, holes, flop if on_flop else 0, point.history)
        table = np.zeros((len(hands), self.game.num_distinct_actions()))
        table[free] = self._policy.probabilities(batch, player)[self._classes if by_class else ...]
        weights = (point.reach[player] + 1e-30) * free

        def total(values: Numeric) -> np.ndarray:
            return np.bincount(self._classes, values, NUM_CLASSES)

        reached = total(weights) + 1e-300
        groups = [
            Group(name, color, total(weights * table[:, actions].sum(axis=1)) / reached)
            for name, color, actions in self._groups(point.hand)
        ]
        presence = total(weights) / np.maximum(total(1.0 * free), 1)
        overall = weights @ table / weights.sum()
        frequencies = {action: float(overall[action]) for action in self.game.moves(point.hand)}
        return Picture(groups, presence / presence.max(), frequencies, table)

    def name(self, hand: Hand, action: int) -> str:
        """Returns an action in words."""
        return self.game.name_action(hand, hand.betting.player, action)

    def cards(self, text: str) -> list[int]:
        """Returns the flop that is written as in "As Kd 2c"; none for no text."""
        names = [name.capitalize() for name in re.findall(r"\S\S?", text.replace("10", "T"))]
        if names and not (len(set(names) & set(self.game.deck)) == len(names) == spots.FLOP_SIZE):
            raise errors.InvalidArgumentError(
                f'A flop is three different cards, as in "As Kd 2c", not {text!r}.'
            )
        if names and self.game.rules.num_rounds == 1:
            raise errors.InvalidArgumentError(f"{self.game} has no betting on a flop; name none.")
        return [self.game.deck.index(name) for name in names]

    def _words(self, hand: Hand) -> dict[str, str]:
        """The action numbers for the words that are not one."""
        rules, words = self.game.rules, {"f": bets.FOLD, "c": bets.CALL}
        if isinstance(rules, bets.Limit):
            total = rules.commitment(hand.betting, bets.RAISE)
            words |= dict.fromkeys(("r", f"r{total}"), bets.RAISE)
        else:
            words["allin"] = rules.stack
        return {word: str(action) for word, action in words.items()}

    def _groups(self, hand: Hand) -> list[tuple[str, str, list[int]]]:
        legal, stack = list(self.game.moves(hand)), self.game.rules.stack
        groups = [(self.name(hand, a), _PASSIVE_COLORS[a], [a]) for a in legal if a <= bets.CALL]
        raises = np.array([action for action in legal if bets.CALL < action < stack])
        parts = [[action] for action in raises.tolist()]
        if len(raises) > len(_RAISE_COLORS):
            edges = np.geomspace(raises[0], raises[-1] + 1, len(_RAISE_COLORS) + 1)[1:-1]
            parts = [
                part.tolist() for part in np.split(raises, raises.searchsorted(edges)) if part.size
            ]
        for color, part in zip(_RAISE_COLORS, parts, strict=False):
            groups.append(
                (self.name(hand, part[0]) + f"-{part[-1]}" * (len(part) > 1), color, part)
            )
        return groups + [(self.name(hand, a), _ALL_IN_COLOR, [a]) for a in legal if a == stack]
