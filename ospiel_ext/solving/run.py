"""One run of an algorithm: its state, its counters, and the hardware that it runs on."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import jax
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.core import limits, signals
from ospiel_ext.core.hardware import Hardware, using
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import scope_of_scores
from ospiel_ext.options import check_number
from ospiel_ext.solving.algorithm import Algorithm, Counters
from ospiel_ext.solving.progress import Metrics


class ScoreEstimator(Protocol):
    """Estimates exploitability during a run that is too large to score exactly."""

    latest: tuple[int, Estimate] | None  # the latest estimate, with its iteration

    def after(
        self, seconds: float, share_done: float, iteration: int, policy: Callable[[], Policy]
    ) -> Estimate | None:
        """Counts more seconds of iterations, and returns an estimate if one is due."""


class _Moment(NamedTuple):
    """All that changes. It is replaced as a whole, so an interruption leaves it consistent."""

    state: Any
    counters: Counters
    score: Score | None = None  # once it has been computed


class Run:
    """Sets an algorithm up on some hardware, and holds its state. `Solver` is its public face."""

    _now: _Moment

    def __init__(
        self, solver_class: Any, game: pyspiel.Game, config: Any, seed: int, hardware: Hardware
    ) -> None:
        """Builds the algorithm of a `Solver` subclass. `move_to` must then give it a state."""
        self.name: str = solver_class.name
        self.seed: int = check_number("seed", seed, int, 0, 2**64 - 1)
        self._config = config.with_precision_for(game)
        self.hardware = hardware.for_float64() if self._config.needs_float64() else hardware
        with self.context():
            self.algorithm: Algorithm[Any] = solver_class.make_algorithm(game, self._config)
        if jax.process_count() > 1 and not self.algorithm.is_sharded:
            raise errors.InvalidArgumentError(
                f"{self.name} runs on one device, so further processes would add nothing. Run it "
                "in one, or use a sampling algorithm such as mccfr, deep_cfr, nfsp or ppo."
            )
        # Whether the tree includes chance outcomes of probability 0, as in the earliest runs.
        self.has_impossible_outcomes = False
        self.iteration_seconds = math.inf  # as last measured
        forms = forms_of(self.algorithm.game)
        on_ranges = forms.range_evaluator() if forms.has_range_form and not self.is_scored else None
        self.estimator = on_ranges.score_estimator() if on_ranges else None

    @property
    def game(self) -> pyspiel.Game:
        """The game as the user knows it. The algorithm may play its native game instead."""
        return forms_of(self.algorithm.game).original

    @property
    def state(self) -> Any:
        """The algorithm's state."""
        return self._now.state

    @property
    def counters(self) -> Counters:
        """The work done so far."""
        return self._now.counters

    @property
    def iteration(self) -> int:
        """The number of iterations done."""
        return self._now.counters.iteration

    @property
    def is_scored(self) -> bool:
        """Whether the run is scored exactly as it goes."""
        return self.algorithm.is_scored or self.algorithm.compiled is not None

    @property
    def is_whole(self) -> bool:
        """Whether the run can go on."""
        return self.algorithm.is_whole(self.state, self.iteration)

    @contextlib.contextmanager
    def context(self) -> Iterator[None]:
        """A context with the run's hardware and precision."""
        with using(self.hardware), self._config.precision(), limits.reporting_exhaustion():
            yield

    def move_to(self, state: Any, counters: Counters) -> None:
        """Replaces the state and the counters."""
        self._now = _Moment(state, counters)

    def advance(self, count: int) -> None:
        """Runs more iterations. The first call compiles before it starts the clock."""
        self.check_whole()
        done, touched_before, seconds_before = self.counters
        with self.context(), contextlib.ExitStack() as stack:
            if self.algorithm.reuses_memory:
                stack.enter_context(signals.uninterrupted())
            if self.iteration_seconds == math.inf:
                self.algorithm.advance(self.state, done, 0)
            start = time.perf_counter()
            state, touched = jax.block_until_ready(self.algorithm.advance(self.state, done, count))
            seconds = time.perf_counter() - start
            self.iteration_seconds = seconds / count
            counters = done + count, touched_before + int(touched), seconds_before + seconds
            self.move_to(state, Counters(*counters))

    def check_whole(self) -> None:
        """Raises if a failure within an iteration has left the state unusable."""
        if not self.is_whole:
            raise errors.Error(
                "The solver was stopped within an iteration, so it is part old and part new. "
                "Continue from a checkpoint with load_solver, or start again."
            )

    def _check_policy_is_whole(self) -> None:
        if self.algorithm.overwrites_policy:
            self.check_whole()

    def snapshot(self, policy_of: Callable[[Any], Policy]) -> Policy:
        """Returns the policy that one of the algorithm's methods gives, for the user's game."""
        self._check_policy_is_whole()
        with using(self.hardware):
            return forms_of(self.algorithm.game).for_original(policy_of(self.state))

    def score(self) -> Score:
        """Returns the exact score of the algorithm's policy, computed once for each state."""
        self._check_policy_is_whole()
        with using(self.hardware):
            known = self._now.score or self.algorithm.score(self.state)
        self._now = self._now._replace(score=known)
        return known

    def exploitability(self) -> float:
        """Returns the score's NashConv divided by the number of players."""
        return self.score().nash_conv / self.game.num_players()

    def score_notes(self) -> list[str]:
        """Returns sentences that say what the scores are of, unless that is the whole game."""
        return scope_of_scores(self.game, self.algorithm.num_locks(self.state))

    def metrics(self, evaluate: bool = False) -> Metrics:
        """Returns the counters and, if asked to evaluate, the exploitability or else the loss."""
        iteration, touched_nodes, seconds = self.counters
        episodes = self.algorithm.episodes(iteration)
        metrics = Metrics(iteration, seconds, touched_nodes, episodes=episodes)
        if not evaluate:
            return metrics
        if not self.is_scored:
            return dataclasses.replace(metrics, loss=self.algorithm.loss(self.state))
        return dataclasses.replace(
            metrics, exploitability=self.exploitability(), nash_conv=self.score().nash_conv
        )
