"""`Solver`, which holds an algorithm and its state behind OpenSpiel's method names."""

import copy
import operator
import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors, registry
from ospiel_ext.core import random, sharding
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.game_files.pickling import PickledGame
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values
from ospiel_ext.solving import checkpoints, pitfalls
from ospiel_ext.solving.algorithm import Algorithm, SolverConfig
from ospiel_ext.solving.budget import Budget
from ospiel_ext.solving.loop import drive, missed_target
from ospiel_ext.solving.progress import Metrics
from ospiel_ext.solving.run import Run
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.trees.loading import check_is_game


class Solver:
    """An algorithm at work on one game."""

    name: ClassVar[str] = "unregistered"
    Config: ClassVar[Any]
    algorithm_class: ClassVar[type[Algorithm[Any]]]

    def __init__(
        self,
        game: pyspiel.Game,
        config: Any = None,
        *,
        seed: int = 0,
        accept: str | None = None,
        **options: Any,
    ):
        """Sets the solver up.

        Args:
            game: the game. A simultaneous game is converted to turn-based.
            config: an instance of the class's `Config`; by default, its defaults.
            seed: on a CPU the same seed gives the same run. A GPU adds in no fixed order, so
                its runs drift apart.
            accept: "pot_size" or "observations", to solve a game that is otherwise refused as
                misleading. The refusal says what that means.
            **options: values that replace those of `config`; and options of the hardware, such as
                `devices`.
        """
        run = self._run = new_run(type(self), game, config, seed, accept, options)
        with run.context():
            run.move_to(run.algorithm.init(random.key(run.seed)), run.algorithm.counters_at_start())

    @classmethod
    def make_algorithm(cls, game: pyspiel.Game, config: Any) -> Algorithm[Any]:
        """Sets up the form of the method that suits the game and the options.

        Args:
            game: the game to play.
            config: an instance of the class's `Config`.

        Returns:
            The algorithm; by default an instance of `algorithm_class`.
        """
        return cls.algorithm_class(game, config)

    @property
    def algorithm(self) -> Algorithm[Any]:
        """The pure functions that the solver runs."""
        return self._run.algorithm

    @property
    def state(self) -> Any:
        """The algorithm's state. Later iterations may reuse the memory of its large arrays."""
        return self._run.state

    @property
    def game(self) -> pyspiel.Game:
        """The game that is being solved, in its turn-based form."""
        return self._run.game

    @property
    def config(self) -> Any:
        """The options, frozen, with any defaults that depend on the game filled in."""
        return self.algorithm.config

    @property
    def form(self) -> str | None:
        """The form of the algorithm that runs, in words; None if it has only one form."""
        return self.algorithm.form

    @property
    def hardware(self) -> Hardware:
        """The choice of devices, and the settings for them, frozen."""
        return self._run.hardware

    @property
    def seed(self) -> int:
        """The number that all of the run's random numbers are derived from."""
        return self._run.seed

    @property
    def iteration(self) -> int:
        """The number of iterations done."""
        return self._run.iteration

    @property
    def touched_nodes(self) -> int:
        """The number of visits to histories so far, chance and terminal histories included."""
        return self._run.counters.touched_nodes

    @property
    def episodes(self) -> int | None:
        """The number of episodes played so far; None if the algorithm plays none."""
        return self.algorithm.episodes(self.iteration)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration."""
        self._run.advance(1)

    def run(
        self,
        iterations: int | None = None,
        *,
        seconds: float | None = None,
        target_exploitability: float | None = None,
        eval_every: int | None = None,
        progress: bool | None = None,
        callback: Callable[[Metrics], object] | None = None,
    ) -> None:
        """Iterates until the first of the limits is reached. After Ctrl-C the solver still works.

        Args:
            iterations: how many more to run.
            seconds: the wall-clock time for this call, compiling and evaluation included.
            target_exploitability: stop at the first evaluation that is at most this. If it is the
                only limit, the run also stops once it has stalled, and then warns.
            eval_every: iterations between evaluations; by default the gap grows with the run.
            progress: whether to show it. By default, only in a terminal or a notebook.
            callback: called with the metrics of each evaluation.
        """
        budget = Budget(
            iterations=iterations,
            seconds=seconds,
            target_exploitability=target_exploitability,
            eval_every=eval_every,
        )
        if not budget.is_bounded:
            raise errors.InvalidArgumentError(
                "run() needs a limit: iterations, seconds or target_exploitability."
            )

        def call_back(metrics: Metrics, share_done: float | None, last: bool) -> None:
            if callback and metrics.is_evaluation:
                callback(metrics)

        drive(self._run, budget, [call_back] if callback else [], progress)
        if budget.has_only_a_target and (missed := missed_target(self._run, budget)):
            warnings.warn(missed, stacklevel=2)

    def average_policy(self) -> Policy:
        """Takes a snapshot of the policy that approaches an equilibrium.

        Returns:
            An OpenSpiel policy for all players, which later iterations leave as it is.
        """
        return self._run.snapshot(self.algorithm.policy)

    def current_policy(self) -> Policy:
        """Takes a snapshot of the policy that the next iteration plays.

        Returns:
            An OpenSpiel policy for all players, which later iterations leave as it is.
        """
        return self._run.snapshot(self.algorithm.current_policy)

    def nash_conv(self) -> float:
        """Scores the average policy exactly.

        Returns:
            The sum over players of what each gains by a best response, per game.
        """
        return self._run.score().nash_conv

    def exploitability(self) -> float:
        """Scores the average policy exactly.

        Returns:
            NashConv divided by the number of players.
        """
        return self._run.exploitability()

    def save(self, path: PathLike) -> None:
        """Writes a checkpoint, atomically. `load_solver` continues from it, on a CPU exactly.

        It raises, and leaves any earlier file as it was, if the checkpoint could not be loaded
        again. In a run of several processes all must call this, and the first one writes.

        Args:
            path: the file to write. It is replaced if it exists.
        """
        if not _is_registered(type(self)):
            raise errors.InvalidArgumentError(
                f"load_solver could not find {type(self).__name__} again, so nothing was saved. "
                "Register the class under a name of its own with ospiel_ext.register_solver, and "
                "then save."
            )
        saved = checkpoints.checkpoint_of(self._run)
        # The class may have been registered under this name since the run began.
        saved.header["algorithm"] = self.name
        if sharding.is_first_process():
            with self._run.context():
                archive.write(path, "checkpoint", saved)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a checkpoint, and the user's objects that a file cannot hold."""
        saved = checkpoints.checkpoint_of(self._run)
        with self._run.context():
            arrays = {
                name: np.asarray(array() if callable(array) else array)
                for name, array in saved.arrays.items()
            }
        needed = checkpoints.objects_needed(saved.header)
        objects = {name: getattr(self.config, name) for name in needed}
        kind = self.name if _is_registered(type(self)) else type(self)
        contents = archive.Archive(saved.header, arrays)
        game = PickledGame(self.algorithm.game)
        return _unpickled, (kind, game, contents, objects, self.hardware.devices)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = vars(self) | {"_run": copy.copy(self._run)}
        return other

    def __repr__(self) -> str:
        return f"<{self.name} solver for {self.game} at iteration {self.iteration}>"


def run_of(solver: Solver) -> Run:
    """Returns the run behind a solver, for the package's own use."""
    return solver._run


def solver_of(solver_class: type[Solver], run: Run) -> Solver:
    """Returns a solver for a run that already has its state."""
    solver = solver_class.__new__(solver_class)
    solver._run = run
    return solver


def new_run(
    solver_class: type[Solver],
    game: pyspiel.Game,
    config: Any,
    seed: int,
    accept: str | None,
    options: Values,
) -> Run:
    """Checks the arguments of `Solver`, and returns a run that has no state yet."""
    check_is_game(game)
    config_class = solver_class.Config
    if config is not None and type(config) is not config_class:
        raise errors.InvalidArgumentError(
            f"config must be a {config_class.__qualname__}, not {config!r}. Options and the seed "
            "are passed by keyword."
        )
    if config is not None and "preset" in options:
        raise errors.InvalidArgumentError("Choose the preset in the config, or pass no config.")
    hardware = Hardware(**checkpoints.take_hardware(options, config_class)).filled()
    base = config_class.defaults_among(hardware.tuning.defaults) if config is None else vars(config)
    values = base | config_class.under_own_names(options)
    config = config_class.from_values(values, solver_class.name)
    pitfalls.check_game(game, config.reads_tensors, accept)
    return Run(solver_class, _game_to_play(game, config), config, seed, hardware)


def _game_to_play(game: pyspiel.Game, config: SolverConfig) -> pyspiel.Game:
    """Returns the game, or its native game. This is the one place where a solver swaps them."""
    forms = forms_of(game)
    wanted = config.plays_natively()
    if wanted and forms_of(forms.original).native is None:
        raise errors.InvalidArgumentError(
            f"native=True is for two-player universal_poker, and {game} has no native game. Leave "
            "it out."
        )
    return game if wanted is False else forms.native_if_large(config.max_nodes)


def _is_registered(solver_class: type[Solver]) -> bool:
    """Returns whether its name leads back to this class, or to a new definition of it."""
    if solver_class.name not in registry.SOLVERS.names():
        return False
    found = registry.SOLVERS[solver_class.name]
    identity = operator.attrgetter("__module__", "__qualname__")
    return identity(found) == identity(solver_class)


def _unpickled(
    kind: str | type[Solver],
    game: pyspiel.Game,
    saved: archive.Archive,
    objects: Values,
    devices: str | None,
) -> Solver:
    """Returns a pickled solver on its own devices, or on the default ones if those are absent."""
    checkpoints.check_registered(saved.header, "The pickle")
    solver_class = registry.SOLVERS[kind] if isinstance(kind, str) else kind
    if Hardware(devices=devices).is_present():
        objects = objects | {"devices": devices}
    run = checkpoints.restore(solver_class, game, saved, objects, "the checkpoint")
    return solver_of(solver_class, run)
