"""The tree of an .efg file as a pyspiel game. Importing this registers `python_efg`."""

import collections
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files import efg, source
from ospiel_ext.game_files.source import Source
from ospiel_ext.games.base import CHANCE, TERMINAL, Parameters, replay

NAME = "python_efg"

_Kind = pyspiel.GameType


def _game_type(**changes: Any) -> pyspiel.GameType:
    fields = {
        "short_name": NAME,
        "long_name": "A game from a Gambit .efg file",
        "dynamics": _Kind.Dynamics.SEQUENTIAL,
        "chance_mode": _Kind.ChanceMode.EXPLICIT_STOCHASTIC,
        "information": _Kind.Information.IMPERFECT_INFORMATION,
        "utility": _Kind.Utility.GENERAL_SUM,
        "reward_model": _Kind.RewardModel.TERMINAL,
        "max_num_players": 100,
        "min_num_players": 1,
        "provides_information_state_string": True,
        "provides_information_state_tensor": True,
        "provides_observation_string": False,
        "provides_observation_tensor": False,
        "parameter_specification": {"filename": ""},
        "default_loadable": False,
    }
    return pyspiel.GameType(**fields | changes)


class EFGGame(pyspiel.Game):
    """Actions are numbered from 0 in each information set, in the file's order.

    Args:
        params: the `filename`.
        given: the definition, in place of reading that file.
    """

    def __init__(self, params: Parameters | None = None, given: Source | None = None) -> None:
        given = given or source.read((params or {}).get("filename", ""))
        tree = efg.read(given)
        sets = {
            (info_set.player, info_set.number): info_set for info_set in tree.sets if info_set
        }.values()
        counts = collections.Counter(info_set.player for info_set in sets)
        ends = np.array(
            [x for x, info_set in zip(tree.payoffs, tree.sets, strict=True) if not info_set]
        )
        totals = ends.sum(axis=1)
        is_constant = np.ptp(totals) <= 1e-12 * abs(ends).max()
        total = float(totals[0]) if abs(totals[0]) > 1e-12 * abs(ends).max() else 0.0
        utility = _Kind.Utility.CONSTANT_SUM if total else _Kind.Utility.ZERO_SUM
        decisions, chances = _longest(tree)
        info = pyspiel.GameInfo(
            num_distinct_actions=max((len(x.actions) for x in sets if x.player >= 0), default=1),
            max_chance_outcomes=max((len(x.probabilities) for x in sets), default=0),
            num_players=len(tree.players),
            min_utility=ends.min(),
            max_utility=ends.max(),
            utility_sum=total if is_constant else None,
            max_game_length=decisions,
        )
        changes = {"long_name": tree.title} | ({"utility": utility} if is_constant else {})
        if not counts.pop(CHANCE, 0):
            changes["chance_mode"] = _Kind.ChanceMode.DETERMINISTIC
        if counts.total() == sum(info_set.player >= 0 for info_set in tree.sets if info_set):
            changes["information"] = _Kind.Information.PERFECT_INFORMATION
        super().__init__(_game_type(**changes), info, {"filename": given.path})
        self.source = given
        self.tree = tree
        self._most_chances = chances
        self.most_sets = max(counts.values(), default=0)  # of one player

    def new_initial_state(self) -> "EFGState":
        return EFGState(self)

    def max_chance_nodes_in_history(self) -> int:
        return self._most_chances

    def make_py_observer(
        self, iig_obs_type: pyspiel.IIGObservationType | None = None, params: object = None
    ) -> "_Observer":
        return _Observer(self)

    def __reduce__(self) -> tuple[object, ...]:
        return EFGGame, (None, self.source)

    def __deepcopy__(self, memo: object) -> "EFGGame":
        return self


class EFGState(pyspiel.State):
    """A node of the tree."""

    def __init__(self, game: EFGGame) -> None:
        super().__init__(game)
        self._node = 0

    def current_player(self) -> int:
        return info_set.player if (info_set := self._set()) else TERMINAL

    def is_terminal(self) -> bool:
        return self._set() is None

    def _legal_actions(self, player: int) -> list[int]:
        return list(range(len(self.get_game().tree.children[self._node])))

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return list(enumerate(info_set.probabilities if (info_set := self._set()) else ()))

    def _apply_action(self, action: int) -> None:
        self._node = self._chosen(self.get_game().tree.children[self._node], action)

    def _action_to_string(self, player: int, action: int) -> str:
        info_set = self._set()
        if info_set is None or info_set.player != player:
            return str(action)
        name = self._chosen(info_set.actions, action)
        return (
            name if name and info_set.actions.count(name) == 1 else f"{name} #{action + 1}".lstrip()
        )

    def returns(self) -> list[float]:
        payoffs = self.get_game().tree.payoffs[self._node]
        return list(payoffs) if self.is_terminal() else [0.0] * len(payoffs)

    def information_state_string(self, player: int | None = None) -> str:
        """Names the set by the file's numbers. Between turns, a player knows their last move."""
        tree = self.get_game().tree
        player = self.current_player() if player is None else player
        if not isinstance(player, numbers.Integral) or player not in range(len(tree.players)):
            raise errors.InvalidArgumentError(
                f"The observing player must be 0 to {len(tree.players) - 1}, not {player}."
            )
        node = self._node
        child = None
        while node >= 0 and not ((info_set := tree.sets[node]) and info_set.player == player):
            node, child = tree.parents[node], node
        if node < 0:
            return f"player {player + 1}"
        key = f"player {player + 1}, set {info_set.number}" + f" ({info_set.label})" * bool(
            info_set.label
        )
        return key if child is None else f"{key}, then {tree.children[node].index(child)}"

    def __str__(self) -> str:
        return f"node {self._node + 1} {self.get_game().tree.names[self._node]}".rstrip()

    def __reduce__(self) -> tuple[object, ...]:
        return replay, (self.get_game(), self.history())

    def _set(self) -> efg.InformationSet | None:
        return self.get_game().tree.sets[self._node]

    def _chosen(self, items: Sequence[Any], action: int) -> Any:
        if not 0 <= action < len(items):
            raise errors.InvalidArgumentError(
                f"Action {action} is illegal at {self}. The legal ones are {self.legal_actions()}."
            )
        return items[action]


class _Observer:
    """The tensor marks the observer and, on their turn, their information set."""

    def __init__(self, game: EFGGame) -> None:
        self._num_players = game.num_players()
        self.tensor = np.zeros(self._num_players + game.most_sets, np.float32)
        self.dict = {"information_set": self.tensor}

    def set_from(self, state: EFGState, player: int) -> None:
        self.tensor[:] = 0
        self.tensor[player] = 1
        if (info_set := state._set()) and info_set.player == player:
            self.tensor[self._num_players + info_set.place] = 1

    def string_from(self, state: EFGState, player: int) -> str:
        return state.information_state_string(player)


def plays_alike(ours: EFGGame, other: pyspiel.Game) -> bool:
    """Returns whether another reading of a file has the same moves, chances, sets and payoffs."""
    pairs = [(ours.new_initial_state(), other.new_initial_state())]
    keys = set()
    while pairs:
        state, theirs = pairs.pop()
        if state.current_player() != theirs.current_player():
            return False
        if (info_set := state._set()) is None:
            if not _are_close(state.returns(), theirs.returns()):
                return False
            continue
        by_name = {theirs.action_to_string(a): a for a in theirs.legal_actions()}
        if sorted(by_name) != sorted(info_set.actions):
            return False
        actions = [by_name[name] for name in info_set.actions]
        if info_set.player >= 0:
            keys.add((state.information_state_string(), theirs.information_state_string()))
        elif not _are_close(
            info_set.probabilities, [dict(theirs.chance_outcomes())[a] for a in actions]
        ):
            return False
        pairs += [(state.child(i), theirs.child(action)) for i, action in enumerate(actions)]
    return len(keys) == len(dict(keys)) == len({key for _, key in keys})


def _are_close(ours: Sequence[float], theirs: Sequence[float]) -> bool:
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-6, atol=0)


def _longest(tree: efg.EFGTree) -> tuple[int, int]:
    """The most decisions, and the most chance nodes, in a history."""
    counts = [(0, 0)]
    for parent in tree.parents[1:]:
        is_chance = bool((info_set := tree.sets[parent]) and info_set.probabilities)
        counts.append((counts[parent][0] + (not is_chance), counts[parent][1] + is_chance))
    decisions, chances = map(max, zip(*counts, strict=True))
    return decisions, chances


pyspiel.register_game(_game_type(), EFGGame)
