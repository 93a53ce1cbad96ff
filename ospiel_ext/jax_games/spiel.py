"""Makes a `JaxGame` into a registered OpenSpiel game."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.games.base import CHANCE, TERMINAL, Parameters, replay
from ospiel_ext.jax_games import faults, stepping
from ospiel_ext.jax_games.checked import CheckedRules, Situation, checked_rules
from ospiel_ext.jax_games.protocol import JaxGame

_registered: set[str] = set()  # These may be registered again, as a notebook's cell does.


def register_game(game: Any = None, *, name: str | None = None) -> Any:
    """Registers a game that is written in JAX. It also works as a decorator.

    The game then loads by `pyspiel.load_game`, and works in OpenSpiel's own tools. The solvers that
    sample play it inside `jit`. The command knows it if it is given `--import_module`.

    Args:
        game: a subclass of `extending.JaxGame`.
        name: by default the class's name in snake case.

    Returns:
        The class.

    Raises:
        Error: if one of the game's functions cannot be traced, or returns the wrong kind of array.
    """
    if game is None:
        return functools.partial(register_game, name=name)
    if not (inspect.isclass(game) and issubclass(game, JaxGame)):
        raise errors.InvalidArgumentError(
            f"register_game takes a subclass of extending.JaxGame, not {game!r}. Register any "
            "other game with pyspiel.register_game."
        )
    registry.check_is_complete(game)
    name = name or registry.name_of(game)
    registry.check_name("game", name)
    if name in pyspiel.registered_names() and name not in _registered:
        raise errors.InvalidArgumentError(
            f"There is a game named {name!r} already. Pass another name with name=."
        )
    members = {"kind": game, "short_name": name, "defaults": _defaults(game)}
    game_class = type(
        game.__name__, (RegisteredJaxGame,), members | {"__module__": game.__module__}
    )
    pyspiel.register_game(game_class().get_type(), game_class)
    _registered.add(name)
    return game


class RegisteredJaxGame(pyspiel.Game):
    """OpenSpiel's view of a `JaxGame`.

    Attributes:
        jax_rules: the game's functions.
    """

    kind: ClassVar[Callable[..., JaxGame]]
    short_name: ClassVar[str]
    defaults: ClassVar[Parameters]

    def __init__(self, params: Parameters | None = None) -> None:
        parameters = dict(self.defaults) | dict(params or {})
        self.jax_rules = rules = checked_rules(type(self).kind, **parameters)
        game = rules.game
        info = pyspiel.GameInfo(
            num_distinct_actions=game.num_actions,
            max_chance_outcomes=rules.num_outcomes,
            num_players=game.num_players,
            min_utility=float(game.min_return),
            max_utility=float(game.max_return),
            utility_sum=None if game.return_sum is None else float(game.return_sum),
            max_game_length=game.max_length,
        )
        super().__init__(self._game_type(rules), info, parameters)

    def new_initial_state(self) -> "JaxGameState":
        return JaxGameState(self)

    def make_py_observer(
        self, iig_obs_type: Any = None, params: object = None
    ) -> "JaxGameObserver":
        # OpenSpiel passes the parameters first when it asks for the default observer.
        if isinstance(iig_obs_type, dict):
            iig_obs_type, params = None, iig_obs_type
        is_one_players = iig_obs_type is None or (
            iig_obs_type.public_info
            and iig_obs_type.private_info == pyspiel.PrivateInfoType.SINGLE_PLAYER
        )
        if params or not is_one_players:
            raise errors.InvalidArgumentError(
                f"The observer of {self} shows one player's information state, and takes no "
                "parameters."
            )
        return JaxGameObserver(self.jax_rules)

    def __reduce__(self) -> tuple[object, ...]:
        return _loaded, (type(self).kind, self.short_name, self.get_parameters())

    def __deepcopy__(self, memo: object) -> "RegisteredJaxGame":
        return self

    def _game_type(self, rules: CheckedRules) -> pyspiel.GameType:
        kinds = pyspiel.GameType
        utilities = {None: kinds.Utility.GENERAL_SUM, 0: kinds.Utility.ZERO_SUM}
        modes = kinds.ChanceMode
        return kinds(
            short_name=self.short_name,
            long_name=type(self).__name__,
            dynamics=kinds.Dynamics.SEQUENTIAL,
            chance_mode=modes.EXPLICIT_STOCHASTIC if rules.num_outcomes else modes.DETERMINISTIC,
            information=kinds.Information.IMPERFECT_INFORMATION,
            utility=utilities.get(rules.game.return_sum, kinds.Utility.CONSTANT_SUM),  # type: ignore[arg-type]
            reward_model=kinds.RewardModel.TERMINAL,
            max_num_players=rules.game.num_players,
            min_num_players=rules.game.num_players,
            provides_information_state_string=True,
            provides_information_state_tensor=rules.tensor_size > 0,
            provides_observation_string=True,
            provides_observation_tensor=rules.tensor_size > 0,
            parameter_specification=dict(self.defaults),
        )


class _Node(NamedTuple):
    """All that a state holds. It never changes, so `clone` need not copy it."""

    rules: CheckedRules
    situation: Situation  # a batch of one
    moves: np.ndarray  # each outcome's chance, or 1 for each legal action

    def __deepcopy__(self, memo: object) -> "_Node":
        return self


class JaxGameState(pyspiel.State):
    """A state of a `RegisteredJaxGame`."""

    def __init__(self, game: RegisteredJaxGame) -> None:
        super().__init__(game)
        self._node = _node_of(game.jax_rules, stepping.first_situations(game.jax_rules, 1))

    def current_player(self) -> int:
        return int(self._node.situation.player[0])

    def is_terminal(self) -> bool:
        return self.current_player() == TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return np.flatnonzero(self._node.moves).tolist()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        if self.current_player() != CHANCE:
            raise errors.InvalidArgumentError(
                f"There are no chance outcomes at {self}; check is_chance_node() first."
            )
        return [(move, float(self._node.moves[move])) for move in self._legal_actions(CHANCE)]

    def _apply_action(self, action: int) -> None:
        rules, situation, moves = self._node
        if not (0 <= action < len(moves) and moves[action]):
            raise errors.InvalidArgumentError(
                f"Action {action} is illegal after the history {self.history()}. The legal ones "
                f"are {np.flatnonzero(moves).tolist()}."
            )
        self._node = _node_of(rules, stepping.advanced(rules, situation.state, np.full(1, action)))

    def _action_to_string(self, player: int, action: int) -> str:
        return self._node.rules.game.action_name(action, player)

    def returns(self) -> list[float]:
        returns = self._node.situation.returns[0]
        return (returns if self.is_terminal() else np.zeros_like(returns)).tolist()

    def information_state_string(self, player: int | None = None) -> str:
        rules, situation, _ = self._node
        player = self._observer(player)
        is_moving = player == self.current_player()
        (key,) = situation.key if is_moving else stepping.keys(rules, situation.state, player)
        return rules.game.key_name(key.tolist(), player)

    def information_state_tensor(self, player: int | None = None) -> list[float]:
        rules, situation, _ = self._node
        return stepping.tensors(rules, situation.state, self._observer(player))[0].tolist()

    def __str__(self) -> str:
        moves = self.full_history()
        return ", ".join(self._action_to_string(move.player, move.action) for move in moves)

    def __reduce__(self) -> tuple[object, ...]:
        return replay, (self.get_game(), self.history())

    def _observer(self, player: int | None) -> int:
        chosen = self.current_player() if player is None else player
        if chosen not in range(self.num_players()):
            raise errors.InvalidArgumentError(
                f"The observing player must be below {self.num_players()}, not {chosen}. Name one "
                "at chance and terminal states."
            )
        return int(chosen)


class JaxGameObserver:
    """OpenSpiel's observer interface. An observation is the whole information state."""

    def __init__(self, rules: CheckedRules) -> None:
        self.tensor = np.zeros(rules.tensor_size, np.float32)
        self.dict = {"info_state": self.tensor} if rules.tensor_size else {}

    def set_from(self, state: JaxGameState, player: int) -> None:
        self.tensor[:] = state.information_state_tensor(player)

    def string_from(self, state: JaxGameState, player: int) -> str:
        return state.information_state_string(player)


def _node_of(rules: CheckedRules, situation: Situation) -> _Node:
    return _Node(rules, situation, faults.moves_of(rules, situation)[0])


def _defaults(kind: type[JaxGame]) -> dict[str, Any]:
    defaults = {name: x.default for name, x in inspect.signature(kind).parameters.items()}
    for name, default in defaults.items():
        if not isinstance(default, bool | int | float | str):
            raise errors.InvalidArgumentError(
                f"{name} becomes a parameter of {kind.__name__}, so it needs a default that is a "
                "number, a text, True or False."
            )
    return defaults


def _loaded(kind: type[JaxGame], name: str, parameters: Parameters) -> pyspiel.Game:
    """Returns a pickled game. Unpickling its class need not have registered it."""
    if name not in _registered:
        register_game(kind, name=name)
    return pyspiel.load_game(name, dict(parameters))
