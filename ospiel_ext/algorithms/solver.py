"""The stateful face of every algorithm: OpenSpiel's method names, budgets and saving."""

import abc
import contextlib
import dataclasses
import functools
import math
import time
import types
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms import identity, pitfalls
from ospiel_ext.algorithms import progress as display
from ospiel_ext.algorithms.budget import Budget, Pursuit, Quota
from ospiel_ext.algorithms.progress import Listener, Metrics
from ospiel_ext.algorithms.sampled_scores import SampledScores
from ospiel_ext.compiled import CompiledGame, impossible_outcomes, native_if_large
from ospiel_ext.core import limits, sharding, signals
from ospiel_ext.core.hardware import Hardware, resumed, using
from ospiel_ext.core.precision import mode_of
from ospiel_ext.evaluation.exploitability import score
from ospiel_ext.evaluation.range_scores import Score
from ospiel_ext.game_files import records
from ospiel_ext.game_files.pickling import PickledGame
from ospiel_ext.games.capabilities import plays_on_boards
from ospiel_ext.games.units import scope_of_scores
from ospiel_ext.games.universal.recognition import native_game, original_game
from ospiel_ext.options import Options, Values, check_number
from ospiel_ext.policies.universal import for_original
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import CsvRow

# Control comes back to Python about this often, for progress, time limits and Ctrl-C.
_CHUNK_SECONDS = 0.25
# Options whose objects a checkpoint does without, and how it then names them.
_OF_THE_START = {"warm_start": " solver", "locks": ""}


_State = TypeVar("_State")


class _Run(NamedTuple, Generic[_State]):
    """All that changes. It is replaced whole, so an interruption leaves it consistent."""

    state: _State
    iteration: int = 0
    touched_nodes: int = 0
    seconds: float = 0.0
    score: Score | None = None  # once it has been computed


class Solver(abc.ABC, Generic[_State]):
    """An algorithm at work on one game."""

    name: ClassVar[str]
    Config: ClassVar[Any]
    _is_sharded: ClassVar[bool] = False  # whether it shares its work among all devices
    _reads_tensors: ClassVar[bool] = False  # whether it plays by networks that read the game's
    _compiled: CompiledGame | None  # None if the game is only sampled, and so not scored
    _run: _Run[_State]
    _changes_in_place = False  # whether a chunk of iterations must not be interrupted
    _has_impossible_outcomes = False  # whether its tree has them, as in the first release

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
            game: the game. A simultaneous one is converted to turn-based.
            config: an instance of the class's `Config`; by default, its defaults.
            seed: on a CPU the same seed gives the same run. A GPU adds in no fixed order, so
                its runs drift apart.
            accept: "pot_size" or "observations", to solve a game that is otherwise refused as
                misleading. The refusal says what that means.
            **options: values that replace those of `config`; and those of the hardware, such as
                `devices`.
        """
        if config is not None and type(config) is not self.Config:
            raise errors.InvalidArgumentError(
                f"config must be a {self.Config.__qualname__}, not {config!r}. Options and the "
                "seed are passed by keyword."
            )
        if config is not None and "preset" in options:
            raise errors.InvalidArgumentError("Choose the preset in the config, or pass no config.")
        hardware = Hardware(**_take_hardware(options, self.Config)).filled()
        given = self.Config.defaults_among(hardware.tuning.defaults) if config is None else {}
        given |= ({} if config is None else vars(config)) | self.Config.under_own_names(options)
        config = self.Config.from_values(given, self.name)
        pitfalls.check_game(game, self._reads_tensors, accept)
        self._begin(_game_to_play(game, config), config, seed, hardware)
        with self._context():
            self._start()

    def __init_subclass__(cls, **named: Any) -> None:
        """Makes the methods that take a snapshot run on the solver's hardware, for `game`."""
        super().__init_subclass__(**named)
        for name, method in list(vars(cls).items()):
            if name.endswith("_policy") and isinstance(method, types.FunctionType):
                setattr(cls, name, _on_own_hardware(method))

    @property
    def game(self) -> pyspiel.Game:
        """The game that is being solved, in its turn-based form."""
        return original_game(self._game)

    @property
    def config(self) -> Any:
        """The options, frozen."""
        return self._config

    @property
    def form(self) -> str | None:
        """Which of its forms runs, in words, for an algorithm that has several; otherwise None."""
        return None

    @property
    def hardware(self) -> Hardware:
        """The choice of devices, and the settings for them, frozen."""
        return self._hardware

    @property
    def seed(self) -> int:
        """The number that all of the run's random numbers are derived from."""
        return self._seed

    @property
    def iteration(self) -> int:
        """The number of iterations done."""
        return self._run.iteration

    @property
    def touched_nodes(self) -> int:
        """The number of visits to histories so far, chance and terminal ones included."""
        return self._run.touched_nodes

    @property
    def episodes(self) -> int | None:
        """The number of episodes played so far; None if the algorithm plays none."""
        return None

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration."""
        self._advance(1)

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

        drive(self, budget, [call_back] if callback else [], progress)
        if budget.has_only_a_target and (missed := missed_target(self, budget)):
            warnings.warn(missed, stacklevel=2)

    @abc.abstractmethod
    def average_policy(self) -> Policy:
        """Takes a snapshot of the policy that approaches an equilibrium.

        Returns:
            An OpenSpiel policy for all players, which later iterations leave as it is.
        """

    @abc.abstractmethod
    def current_policy(self) -> Policy:
        """Takes a snapshot of the policy that the next iteration plays.

        Returns:
            An OpenSpiel policy for all players, which later iterations leave as it is.
        """

    def nash_conv(self) -> float:
        """Scores the average policy exactly.

        Returns:
            The sum over players of what each gains by a best response, per game.
        """
        return latest_score(self).nash_conv

    def exploitability(self) -> float:
        """Scores the average policy exactly.

        Returns:
            NashConv divided by the number of players.
        """
        return self.nash_conv() / self.game.num_players()

    def save(self, path: PathLike) -> None:
        """Writes a checkpoint, atomically. `load_solver` continues from it, on a CPU exactly.

        In a run of several processes all must call this, and the first one writes.

        Args:
            path: the file to write. It is replaced if it exists.
        """
        saved = self._checkpoint()
        if sharding.is_first_process():
            with self._context():
                archive.write(path, "checkpoint", saved)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a checkpoint, and the user's objects that a file cannot hold."""
        saved = self._checkpoint()
        with self._context():
            arrays = {k: np.asarray(x() if callable(x) else x) for k, x in saved.arrays.items()}
        names = [k for k, x in saved.header["options"].items() if isinstance(x, dict)]
        objects = {name: getattr(self.config, name) for name in names if name not in _OF_THE_START}
        saved = archive.Archive(saved.header, arrays)
        game = PickledGame(self._game)
        return _unpickled, (type(self), game, saved, objects, self.hardware.devices)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = dict(vars(self))
        return other

    def __repr__(self) -> str:
        return f"<{self.name} solver for {self.game} at iteration {self.iteration}>"

    @abc.abstractmethod
    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, _State]:
        """Returns the turn-based game and the first state."""

    @abc.abstractmethod
    def _iterate(self, state: _State, done: int, count: int) -> tuple[_State, int]:
        """Returns the state `count` iterations later, and the nodes touched. 0 only compiles.

        If it uses up the state's memories, it puts their successors into that state too.
        """

    @abc.abstractmethod
    def _encode(self, state: _State) -> archive.Contents:
        """Returns a checkpoint's arrays."""

    @abc.abstractmethod
    def _decode(self, saved: archive.Archive) -> _State:
        """Returns the state in a checkpoint. The solver is at its first state, for the shapes."""

    def _precision(self) -> contextlib.AbstractContextManager[None]:
        """Returns the precision in which the methods above are called."""
        return mode_of(getattr(self.config, "dtype", "float32"))

    @contextlib.contextmanager
    def _context(self) -> Iterator[None]:
        with using(self.hardware), self._precision(), limits.reporting_exhaustion():
            yield

    def _checkpoint(self) -> archive.Archive:
        self._check_whole()
        state, iteration, touched_nodes, seconds, _ = self._run
        counters = {"iteration": iteration, "touched_nodes": touched_nodes, "seconds": seconds}
        with self._context():
            return archive.Archive(describe(self) | counters, self._encode(state))

    def _is_whole(self) -> bool:
        """Returns whether the run can go on, which a failure within an update in place prevents."""
        leaves = jax.tree.leaves(self._run.state) if self._changes_in_place else []
        return not any(isinstance(x, jax.Array) and x.is_deleted() for x in leaves)

    def _check_whole(self) -> None:
        if not self._is_whole():
            raise errors.Error(
                "The solver was stopped within an iteration, so it is part old and part new. "
                "Continue from a checkpoint with load_solver, or start again."
            )

    def _is_exact(self) -> bool:
        """Returns whether a run is scored as it goes."""
        return getattr(self, "_compiled", True) is not None

    def _score(self) -> Score:
        """Scores the average policy exactly."""
        limit = max(self.config.max_nodes, limits.DEFAULT_MAX_NODES)
        return score(self.game, self.average_policy(), limit)

    def _num_locks(self) -> int:
        """Returns the number of states at which the scores' best responses may not choose."""
        return 0

    def _loss(self) -> float | None:
        """Returns the latest training loss, which a run reports where it is not scored."""
        return None

    def _csv_tables(self) -> dict[str, list[CsvRow]]:
        """Returns, by name, the rows of any further tables for a run's folder."""
        return {}

    def _summary(self) -> dict[str, str]:
        """Returns, by label, any further lines for the command's result."""
        return {}

    def _start(self) -> None:
        """Does what only a new run needs, and a resumed one has in its checkpoint."""
        if (source := getattr(self.config, "warm_start", None)) is not None:
            self._start_from(source)

    def _start_from(self, source: "Solver | PathLike") -> None:
        """Takes over from another solver, for an algorithm with a `warm_start` option."""
        raise NotImplementedError

    @classmethod
    def _begun(cls, game: pyspiel.Game, config: Options, seed: int, hardware: Hardware) -> Self:
        """Returns a solver at iteration 0, without the warm start that `__init__` would make."""
        solver = cls.__new__(cls)
        solver._begin(game, config, seed, hardware)
        return solver

    def _begin(self, game: pyspiel.Game, config: Options, seed: int, hardware: Hardware) -> None:
        self._config, self._seed = config, check_number("seed", seed, int, 0, 2**64 - 1)
        is_double = getattr(config, "dtype", None) == "float64"
        self._hardware = hardware.for_float64() if is_double else hardware
        if jax.process_count() > 1 and not self._is_sharded:
            raise errors.InvalidArgumentError(
                f"{self.name} runs on one device, so further processes would add nothing. Run it "
                "in one, or use a sampling algorithm such as mccfr, deep_cfr, nfsp or ppo."
            )
        with self._context():
            self._game, state = self._set_up(game)
        self._run = _Run(state)
        self._iteration_seconds = math.inf
        is_sampled = plays_on_boards(self._game) and not self._is_exact()
        self._samples = SampledScores(self._game) if is_sampled else None

    def _advance(self, count: int) -> None:
        self._check_whole()
        state, iteration, touched_nodes, seconds, _ = self._run
        with self._context(), contextlib.ExitStack() as stack:
            if self._changes_in_place:
                stack.enter_context(signals.uninterrupted())
            if self._iteration_seconds == math.inf:
                self._iterate(state, iteration, 0)
            start = time.perf_counter()
            state, touched = jax.block_until_ready(self._iterate(state, iteration, count))
            spent = time.perf_counter() - start
            self._iteration_seconds = spent / count
            self._run = _Run(state, iteration + count, touched_nodes + touched, seconds + spent)


def describe(solver: Solver) -> archive.Json:
    """Returns what it takes to make the same solver again."""
    hashes = identity.tree_hashes(getattr(solver, "_compiled", None))
    return {
        **records.header_of(solver._game),
        **({identity.KEY: hashes} if hashes else {}),
        "algorithm": solver.name,
        **({"form": solver.form} if solver.form else {}),
        "seed": solver.seed,
        "options": {name: archive.plain(value) for name, value in vars(solver.config).items()},
        "hardware": solver.hardware.settings(),
        "platform": solver.hardware.platform,
        **({"impossible_outcomes": True} if solver._has_impossible_outcomes else {}),
    }


def score_notes(solver: Solver) -> list[str]:
    """Returns sentences that say what a run's scores are scores of, unless it is the whole game."""
    return scope_of_scores(solver.game, solver._num_locks())


def restore(
    solver_class: type[Solver],
    game: pyspiel.Game,
    saved: archive.Archive,
    objects: Values,
    path: PathLike = "the checkpoint",
) -> Solver:
    """Returns the solver in a checkpoint.

    `objects` are the options that no file can hold, and any of the hardware that are to change.
    """
    changes = _take_hardware(objects, solver_class.Config)
    with archive.reporting_damage(path, "checkpoint"):
        hardware = resumed_hardware(saved.header, changes)
        config, seed = _recorded_config(solver_class, saved, objects), saved.header["seed"]
        counters = [
            check_number(name, saved.header[name], kind, low=0)
            for name, kind in [("iteration", int), ("touched_nodes", int), ("seconds", float)]
        ]
    is_whole_tree = bool(saved.header.get("impossible_outcomes", records.KEY not in saved.header))
    with impossible_outcomes(is_whole_tree):  # What fails here is not the file's fault.
        solver = solver_class._begun(game, config, seed, hardware)
    solver._has_impossible_outcomes = is_whole_tree
    with archive.reporting_damage(path, "checkpoint"), solver._context():
        compiled = getattr(solver, "_compiled", None)
        identity.check_tree(saved.header.get(identity.KEY), compiled, str(path))
        solver._run = _Run(solver._decode(saved), *counters)
    return solver


def _unpickled(
    solver_class: type[Solver],
    game: pyspiel.Game,
    saved: archive.Archive,
    objects: Values,
    devices: str | None,
) -> Solver:
    """Returns a pickled solver on its own devices, or on the default ones if they are absent."""
    if Hardware(devices=devices).is_present():
        objects = objects | {"devices": devices}
    return restore(solver_class, game, saved, objects)


def resumed_hardware(description: archive.Json, changes: Values) -> Hardware:
    """Returns the hardware on which the run that a file describes continues."""
    return resumed(description.get("hardware", {}), description.get("platform"), changes)


def _game_to_play(game: pyspiel.Game, config: Any) -> pyspiel.Game:
    """A module of the user's own may rely on OpenSpiel's tensor, so it has to ask for `native`."""
    wanted, network = getattr(config, "native", None), getattr(config, "network", None)
    if wanted and native_game(original_game(game)) is None:
        raise errors.InvalidArgumentError(
            f"native=True is for two-player universal_poker, and {game} has no native game. Leave "
            "it out."
        )
    if wanted is False or (wanted is None and not isinstance(network, str | None)):
        return game
    return native_if_large(game, getattr(config, "max_nodes", None))


def _take_hardware(given: Values, config: type[Options]) -> Values:
    """Moves the hardware's options out of those given, unless the algorithm has their names."""
    names = {o.name for o in Hardware.declared()} - {o.name for o in config.declared()}
    return {name: given.pop(name) for name in names & given.keys()}


def _on_own_hardware(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(solver: Solver, *args: Any, **named: Any) -> Any:
        with using(solver.hardware):
            return for_original(method(solver, *args, **named))

    return call


def _recorded_config(
    solver_class: type[Solver], saved: archive.Archive, objects: Values
) -> Options:
    options = dict(saved.header["options"])
    options = solver_class.Config.unrecorded(options) | options
    for name, suffix in _OF_THE_START.items():
        if isinstance(options.get(name), dict):
            options[name] = f"a {options[name]['object']}{suffix}"
    needed = sorted(name for name, value in options.items() if isinstance(value, dict))
    if needed != sorted(objects):
        raise errors.InvalidArgumentError(
            f"The objects of your own that this solver was given are {needed}, not "
            f"{sorted(objects)}. Files hold no code, so pass just those to load_solver, by keyword."
        )
    return solver_class.Config.from_values(options | objects, solver_class.name)


def latest_score(solver: Solver) -> Score:
    """Returns the exact score of the average policy, which is computed once an iteration."""
    with using(solver.hardware):
        known = solver._run.score or solver._score()
    solver._run = solver._run._replace(score=known)
    return known


def measure(solver: Solver, evaluate: bool) -> Metrics:
    """Returns the solver's counters and, if asked, its exploitability."""
    metrics = Metrics(
        solver.iteration, solver._run.seconds, solver.touched_nodes, episodes=solver.episodes
    )
    if not evaluate:
        return metrics
    if not solver._is_exact():
        return dataclasses.replace(metrics, loss=solver._loss())
    nash_conv = solver.nash_conv()
    exploitability = nash_conv / solver.game.num_players()
    return dataclasses.replace(metrics, exploitability=exploitability, nash_conv=nash_conv)


def drive(
    solver: Solver,
    budget: Budget,
    listeners: Sequence[Listener],
    progress: bool | None,
    quota: Quota | None = None,
) -> None:
    """Runs a solver in chunks until the budget, whose iterations are further ones, is spent."""
    first, start = solver.iteration, time.monotonic()
    end = math.inf if budget.iterations is None else first + budget.iterations
    seconds = math.inf if budget.seconds is None else budget.seconds
    target = budget.target_exploitability
    if target is not None and not solver._is_exact():
        raise errors.GameTooLargeError(
            f"target_exploitability needs an enumerated game, and {solver.game} has more than "
            f"max_nodes={solver.config.max_nodes:,} histories. Give iterations or seconds instead."
        )
    if first == end or seconds == 0:
        return
    if first and target and sharding.in_any_process(solver.exploitability() <= target):
        return
    with contextlib.ExitStack() as stack:
        if progress or (progress is None and display.is_interactive()):
            listeners = [*listeners, stack.enter_context(display.showing(solver.name))]
        evaluating, last = bool(listeners) or target is not None, False
        pursuit = Pursuit(target or 0) if budget.has_only_a_target and not quota else None
        while not last:
            due = budget.next_evaluation(solver.iteration) if evaluating else math.inf
            pause = min(_CHUNK_SECONDS, start + seconds - time.monotonic())
            # Clocks differ between processes, and all must make the same calls.
            affordable = max(1, int(sharding.all_reduce_max(pause / solver._iteration_seconds)[0]))
            if quota:
                affordable = min(affordable, quota.safe_iterations(measure(solver, False)))
            before = time.monotonic()
            solver._advance(int(min(affordable, min(due, end) - solver.iteration)))
            spent = time.monotonic() - before
            (late,) = sharding.all_reduce_max((time.monotonic() - start) / seconds)
            share = max((solver.iteration - first) / (end - first), late)
            share = max(share, quota.share(measure(solver, False))) if quota else share
            metrics = measure(solver, evaluating and (share >= 1 or solver.iteration == due))
            if evaluating and solver._samples is not None:
                metrics = _with_estimate(solver, metrics, spent, min(share, 1))
            value, last = metrics.exploitability, share >= 1
            if target is not None and value is not None:  # Rounding can differ between processes.
                is_over = value <= target or (
                    pursuit is not None and pursuit.is_hopeless(solver.iteration, value)
                )
                last |= sharding.in_any_process(is_over)
            for listener in listeners:
                listener(metrics, min(share, 1) or None, last)


def missed_target(solver: Solver, budget: Budget) -> str | None:
    """Says why a run that has ended is above its target; returns None if it is not."""
    target = budget.target_exploitability
    if target is None or solver.exploitability() <= target:
        return None
    missed = f"The target exploitability, {target:g}, was not reached"
    if not budget.has_only_a_target:
        return f"{missed} within the run's other limits."
    is_single = getattr(solver.config, "dtype", None) == "float32"
    return (
        f"{missed}. The run stopped at iteration {solver.iteration:,}, since it had stalled or was "
        "far too slow. To go on regardless, also give iterations or seconds; or choose "
        f"{'dtype=float64 or ' if is_single else ''}another algorithm."
    )


def _with_estimate(solver: Solver, metrics: Metrics, spent: float, share: float) -> Metrics:
    """Adds an estimate of exploitability, if the time that was spent so far has earned one."""
    assert solver._samples is not None
    if not sharding.is_first_process():
        return metrics
    with using(solver.hardware):
        found = solver._samples.after(spent, share, solver.iteration, solver.average_policy)
    if found is None:
        return metrics
    return dataclasses.replace(
        metrics,
        exploitability=found.mean,
        nash_conv=2 * found.mean,
        loss=solver._loss(),
        exploitability_low=found.interval[0],
        exploitability_high=found.interval[1],
    )


def check_loss(loss: float, whose: str, t: int) -> float:
    """Returns a loss, unless it is not finite."""
    if not np.isfinite(loss):
        raise errors.DivergedError(
            f"The loss of {whose} is not finite in iteration {t}. The solver stays at an earlier "
            "iteration; start again with a lower learning_rate, or check your own network."
        )
    return loss


def repeat_iteration(
    iteration: Callable[[_State, int, bool], tuple[_State, int]],
    state: _State,
    done: int,
    count: int,
) -> tuple[_State, int]:
    """Implements `Solver._iterate` by a function of the state, t, and whether it only compiles."""
    if count == 0:
        iteration(state, done + 1, True)
    touched = 0
    for t in range(done + 1, done + count + 1):
        state, nodes = iteration(state, t, False)
        touched += nodes
    return state, touched
