"""Gambit's .efg format, for games in extensive form."""

import dataclasses
import operator
from typing import Any, NamedTuple

from ospiel_ext.game_files.source import Source
from ospiel_ext.game_files.tokens import Tokens
from ospiel_ext.games.base import CHANCE

_TOLERANCE = 1e-5  # of a sum of probabilities; older files write a third as 0.333333


class InformationSet(NamedTuple):
    """A player's, or chance's."""

    player: int  # from 0
    number: int  # in the file
    place: int  # among the player's sets, from 0
    label: str
    actions: tuple[str, ...]
    probabilities: tuple[float, ...]  # for chance


@dataclasses.dataclass
class EFGTree:
    """The lists have an entry for each node, in the file's order."""

    title: str
    players: list[str]
    names: list[str] = dataclasses.field(default_factory=list)
    sets: list[InformationSet | None] = dataclasses.field(default_factory=list)  # None at the end
    parents: list[int] = dataclasses.field(default_factory=list)  # -1 for the root
    children: list[list[int]] = dataclasses.field(default_factory=list)
    payoffs: list[tuple[float, ...]] = dataclasses.field(default_factory=list)  # from the root on


def read(source: Source) -> EFGTree:
    """Returns the tree."""
    tokens = Tokens(source)
    tree = EFGTree(*tokens.header("EFG", 2))
    tokens.optional_text()
    reader = _Reader(tokens, len(tree.players))
    waiting = [-1]  # the parent of each node that is still to come, with the next one last
    while waiting:
        parent = waiting.pop()
        node = len(tree.names)
        kind = tokens.word(["c", "p", "t"], "a node, which begins with c, p or t")
        tree.names.append(tokens.text("the node's name"))
        information_set = None if kind == "t" else reader.information_set(is_chance=kind == "c")
        payoffs = reader.outcome()
        if parent >= 0:
            tree.children[parent].append(node)
            payoffs = tuple(map(operator.add, tree.payoffs[parent], payoffs))
        tree.sets.append(information_set)
        tree.parents.append(parent)
        tree.children.append([])
        tree.payoffs.append(payoffs)
        waiting += [node] * len(information_set.actions if information_set else ())
    tokens.end("the last node of the tree")
    return tree


class _Reader:
    """Reads information sets and outcomes, which a file describes once and then names by number."""

    def __init__(self, tokens: Tokens, num_players: int) -> None:
        self._tokens = tokens
        self._num_players = num_players
        self._sets: dict[int, dict[int, InformationSet]] = {}
        self._described: dict[str, tuple[int, str, Any]] = {}  # with its position and its label

    def information_set(self, is_chance: bool) -> InformationSet:
        tokens = self._tokens
        player = CHANCE if is_chance else tokens.integer("a player", 1, self._num_players) - 1
        number = tokens.integer("the number of an information set", 0)
        owner = "chance" if is_chance else f"player {player + 1}"

        def action() -> tuple[str, float]:
            name = tokens.text("an action's name")
            return name, tokens.number("its probability") if is_chance else 1.0

        position = tokens.position
        label = tokens.optional_text()
        actions = tokens.braced(action) if tokens.next == "{" else None
        what = f"information set {number} of {owner}"
        label, actions = self._description(what, "actions", position, label, actions)
        known = self._sets.setdefault(player, {})
        if number not in known:
            if not actions:
                raise tokens.error(f"{what} has no actions. Give it one, or write a t node.")
            names, chances = zip(*actions, strict=True)
            if is_chance and (min(chances) < 0 or abs(sum(chances) - 1) > _TOLERANCE):
                raise tokens.error(
                    f"the probabilities of {what} sum to {sum(chances):.6g}, and the least is "
                    f"{min(chances):.6g}. Make them a distribution. Write a third as 1/3."
                )
            total = sum(chances)
            chances = tuple(chance / total for chance in chances) if is_chance else ()
            known[number] = InformationSet(player, number, len(known), label, names, chances)
        return known[number]

    def outcome(self) -> tuple[float, ...]:
        tokens = self._tokens
        payoffs = None
        number = tokens.integer("the number of an outcome", 0)
        position = tokens.position
        label = tokens.optional_text()
        if tokens.next == "{":
            tokens.word(["{"], "{")
            payoffs = tokens.payoffs(self._num_players)
        if number:
            return self._description(f"outcome {number}", "payoffs", position, label, payoffs)[1]
        if any(payoffs or ()):
            raise tokens.error("outcome 0 pays nothing. Give these payoffs a number of their own.")
        return (0.0,) * self._num_players

    def _description(
        self, what: str, parts: str, position: int, label: str | None, body: Any
    ) -> tuple[str, Any]:
        """Returns the first description of a number. Any later description must match it."""
        if what not in self._described and body is None:
            raise self._tokens.error(f"{what} is new, so give its label and its {parts} in braces.")
        first, name, known = self._described.setdefault(what, (position, label or "", body))
        if body not in (None, known) or label not in (None, "", name):
            other = "another label" if body in (None, known) else f"other {parts}"
            raise self._tokens.error(
                f"{what} has {other} on line {self._tokens.line(first)}. Make them the same, or "
                "use a new number.",
                position,
            )
        return name, known
