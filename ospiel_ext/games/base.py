"""What OpenSpiel asks of every Python game, written once."""

import math
import numbers
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)

# Begins the part of an information state's key that adds an order which the game's string forgets.
ORDER_OF_DEALS = "[Dealt: "

Parameters = Mapping[str, Any]
GamePosition = Any  # immutable; each game has a type of its own


class View(NamedTuple):
    """The parts of a position that an observer may see."""

    recall: bool  # the whole past, or only the present
    public: bool  # what both players see
    hands: tuple[int, ...]  # whose private cards


class Game(pyspiel.Game):
    """A two-player zero-sum game whose rules are functions of an immutable position.

    Subclasses give the rules; `State` only holds the position, so cloning it copies nothing.

    Args:
        parameters: the game's parameters, from `complete`.
        num_actions: one more than the largest action.
        num_outcomes: one more than the largest chance outcome.
        max_utility: the most that a player can win.
        max_length: the most decisions in one game.
    """

    short_name: ClassVar[str]
    long_name: ClassVar[str]
    defaults: ClassVar[Parameters]
    # The parameters that may name a file. A game that has any keeps the files' text in `files`, by
    # path, and its constructor takes that mapping after the parameters.
    file_parameters: ClassVar[tuple[str, ...]] = ()
    files: Mapping[str, str] = types.MappingProxyType({})
    is_zero_sum = True  # A game that sets this to False before `__init__` overrides `returns`.

    def __init__(
        self,
        parameters: Parameters,
        *,
        num_actions: int,
        num_outcomes: int,
        max_utility: float,
        max_length: int,
    ) -> None:
        info = pyspiel.GameInfo(
            num_distinct_actions=num_actions,
            max_chance_outcomes=num_outcomes,
            num_players=2,
            min_utility=-float(max_utility),
            max_utility=float(max_utility),
            utility_sum=0.0 if self.is_zero_sum else None,
            max_game_length=max_length,
        )
        super().__init__(self.game_type(self.is_zero_sum), info, dict(parameters))

    @classmethod
    def game_type(cls, is_zero_sum: bool = True) -> pyspiel.GameType:
        """Returns the description under which the game is registered."""
        utilities = pyspiel.GameType.Utility
        return pyspiel.GameType(
            short_name=cls.short_name,
            long_name=cls.long_name,
            dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
            chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
            information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
            utility=utilities.ZERO_SUM if is_zero_sum else utilities.GENERAL_SUM,
            reward_model=pyspiel.GameType.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=True,
            provides_information_state_tensor=True,
            provides_observation_string=True,
            provides_observation_tensor=True,
            parameter_specification=dict(cls.defaults),
        )

    @classmethod
    def complete(cls, params: Parameters | None, **ranges: tuple[int, int]) -> dict[str, Any]:
        """Returns `params` with the defaults filled in, after checking names, types and ranges."""
        values = dict(cls.defaults)
        for name, value in (params or {}).items():
            if name not in values:
                raise errors.unknown_name(f"parameter of {cls.short_name}", name, values)
            if isinstance(value, np.generic):
                value = value.item()
            if type(value) is not type(values[name]):
                raise errors.InvalidArgumentError(
                    f"{cls.short_name}: {name} must be of type {type(values[name]).__name__}, "
                    f"not {value!r}."
                )
            values[name] = value
        for name, (low, high) in ranges.items():
            if not low <= values[name] <= high:
                raise errors.InvalidArgumentError(
                    f"{cls.short_name}: {name} must be from {low} to {high}, not {values[name]}."
                )
        return values

    def new_initial_state(self) -> "State":
        return State(self)

    def make_py_observer(
        self, iig_obs_type: pyspiel.IIGObservationType | None = None, params: object = None
    ) -> "Observer":
        # OpenSpiel passes the parameters first when it asks for the default observer.
        if isinstance(iig_obs_type, dict):
            iig_obs_type, params = None, iig_obs_type
        if params:
            raise errors.InvalidArgumentError(f"The observer takes no parameters, not {params}.")
        return Observer(self, iig_obs_type or pyspiel.IIGObservationType(perfect_recall=False))

    def __reduce__(self) -> tuple[object, ...]:
        # OpenSpiel's own pickling would drop the attributes.
        return type(self), (self.get_parameters(),)

    def __deepcopy__(self, memo: object) -> "Game":
        return self

    def start(self) -> GamePosition:
        """Returns the first position."""
        raise NotImplementedError

    def mover(self, position: GamePosition) -> int:
        """Returns the player to move, or OpenSpiel's number for chance or for the end."""
        raise NotImplementedError

    def moves(self, position: GamePosition) -> Sequence[int]:
        """Returns a decision's legal actions, in ascending order."""
        raise NotImplementedError

    def outcomes(self, position: GamePosition) -> list[tuple[int, float]]:
        """Returns a chance position's outcomes with their probabilities."""
        raise NotImplementedError

    def advance(self, position: GamePosition, action: int) -> GamePosition:
        """Returns the position after a legal action or outcome."""
        raise NotImplementedError

    def payoff(self, position: GamePosition) -> float:
        """Returns what player 0 wins at a final position."""
        raise NotImplementedError

    def returns(self, position: GamePosition) -> list[float]:
        """Returns what each player wins at a final position."""
        payoff = float(self.payoff(position))
        return [payoff, 0.0 - payoff]

    def name_action(self, position: GamePosition, player: int, action: int) -> str:
        """Returns an action or outcome in words."""
        raise NotImplementedError

    def describe(self, position: GamePosition, view: View) -> str:
        """Returns what the view shows, in words."""
        raise NotImplementedError

    def encode(self, position: GamePosition, view: View) -> dict[str, np.ndarray]:
        """Returns what the view shows, as named arrays whose shapes depend on the view alone."""
        raise NotImplementedError

    def redeal(self, history: list[int], player: int, uniform: Callable[[], float]) -> list[int]:
        """Returns `history` with the events that `player` cannot see drawn again.

        The draw is conditional on everything that the player can see.
        """
        raise NotImplementedError


class _Shared(NamedTuple):
    """Keeps `clone`, which deep-copies attributes, from copying an immutable position."""

    position: GamePosition
    player: int

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self


class State(pyspiel.State):
    """A state of any `Game`."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        start = game.start()
        self._now = _Shared(start, game.mover(start))

    @property
    def position(self) -> GamePosition:
        """The game's own record of this state."""
        return self._now.position

    def current_player(self) -> int:
        return self._now.player

    def is_terminal(self) -> bool:
        return self._now.player == TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return list(self.get_game().moves(self.position))

    def chance_outcomes(self) -> list[tuple[int, float]]:
        if self._now.player != CHANCE:
            raise errors.InvalidArgumentError(
                f"There are no chance outcomes at {self}; check is_chance_node() first."
            )
        return self.get_game().outcomes(self.position)

    def _apply_action(self, action: int) -> None:
        game = self.get_game()
        position, player = self._now
        if player == TERMINAL:
            raise errors.InvalidArgumentError(
                f"Action {action} is illegal: the game is over at {self}. Start a new state."
            )
        legal = dict(game.outcomes(position)) if player == CHANCE else game.moves(position)
        if action not in legal:
            raise errors.InvalidArgumentError(
                f"Action {action} is illegal at {self}. The legal ones are {list(legal)}."
            )
        position = game.advance(position, action)
        self._now = _Shared(position, game.mover(position))

    def _action_to_string(self, player: int, action: int) -> str:
        return self.get_game().name_action(self.position, player, action)

    def returns(self) -> list[float]:
        return self.get_game().returns(self.position) if self.is_terminal() else [0.0, 0.0]

    # OpenSpiel's versions of these four build a spare state and observe twice.
    def information_state_string(self, player: int | None = None) -> str:
        return self.get_game().describe(self.position, View(True, True, (self._observer(player),)))

    def observation_string(self, player: int | None = None) -> str:
        return self.get_game().describe(self.position, View(False, True, (self._observer(player),)))

    def information_state_tensor(self, player: int | None = None) -> list[float]:
        return self._tensor(self._observer(player), recall=True)

    def observation_tensor(self, player: int | None = None) -> list[float]:
        return self._tensor(self._observer(player), recall=False)

    def resample_from_infostate(self, player_id: int, sampler: Callable[[], float]) -> "State":
        """Returns a random state that `player_id` cannot tell from this one."""
        game = self.get_game()
        return replay(game, game.redeal(self.history(), self._observer(player_id), sampler))

    def __str__(self) -> str:
        return self.get_game().describe(self.position, View(True, True, (0, 1)))

    def __reduce__(self) -> tuple[object, ...]:
        return replay, (self.get_game(), self.history())

    def _tensor(self, player: int, recall: bool) -> list[float]:
        pieces = _encode(self.get_game(), self.position, View(recall, True, (player,)))
        return np.concatenate([piece.ravel() for piece in pieces.values()]).tolist()

    def _observer(self, player: int | None) -> int:
        chosen = self._now.player if player is None else player
        if not isinstance(chosen, numbers.Integral) or chosen not in (0, 1):
            raise errors.InvalidArgumentError(
                f"The observing player must be 0 or 1, not {chosen}. Name one at chance and "
                "terminal states."
            )
        return int(chosen)


class Observer:
    """OpenSpiel's observer interface over a game's `describe` and `encode`."""

    def __init__(self, game: Game, kind: pyspiel.IIGObservationType) -> None:
        self._recall = kind.perfect_recall
        self._public = kind.public_info
        self._private = kind.private_info
        pieces = _encode(game, game.start(), self._view(0))
        self.tensor = np.zeros(sum(piece.size for piece in pieces.values()), np.float32)
        self.dict: dict[str, np.ndarray] = {}
        start = 0
        for name, piece in pieces.items():
            self.dict[name] = self.tensor[start : start + piece.size].reshape(piece.shape)
            start += piece.size

    def set_from(self, state: State, player: int) -> None:
        pieces = _encode(state.get_game(), state.position, self._view(player))
        for name, piece in pieces.items():
            self.dict[name][...] = piece

    def string_from(self, state: State, player: int) -> str:
        return state.get_game().describe(state.position, self._view(player))

    def _view(self, player: int) -> View:
        hands = {
            pyspiel.PrivateInfoType.NONE: (),
            pyspiel.PrivateInfoType.SINGLE_PLAYER: (player,),
            pyspiel.PrivateInfoType.ALL_PLAYERS: (0, 1),
        }
        return View(self._recall, self._public, hands[self._private])


def k_hot(shape: int | tuple[int, ...], *rows: Sequence[int]) -> np.ndarray:
    """Returns zeros of this shape, with ones at the listed places of each row."""
    marks = np.zeros(shape, np.float32)
    flat = marks.reshape(math.prod(marks.shape[:-1]), marks.shape[-1])
    for row, places in enumerate(rows):
        for place in places:
            flat[row, place] = 1
    return marks


def _encode(game: Game, position: GamePosition, view: View) -> dict[str, np.ndarray]:
    observer = {"player": k_hot(2, view.hands)} if len(view.hands) == 1 else {}
    return observer | game.encode(position, view)


def replay(game: pyspiel.Game, history: Sequence[int]) -> Any:
    """Returns the state after these actions."""
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state
