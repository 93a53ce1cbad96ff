"""RLCCFR: chooses a combination of CFR's parts, works on it for a slice, scores it, and learns.

From "Combining CFR-based algorithms with deep reinforcement learning techniques" (Keshavarzi and
Navidi). Each combination has its own tables, which wait while others run, since sums from different
rules and estimators have different scales. A full-width rule takes over a far better average.
"""

import functools
import itertools
import time
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.tables import average_score
from ospiel_ext.algorithms.rlccfr import costs, menus, reward
from ospiel_ext.algorithms.rlccfr.combinations import ComposedState, Factory
from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.menus import FACTORS, Combination
from ospiel_ext.algorithms.rlccfr.schedule import Schedule
from ospiel_ext.algorithms.rlccfr.selector import REPLAY_SIZE, Selector, reads_features
from ospiel_ext.algorithms.rlccfr.trials import Trial
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import random
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.networks.dqn import QState
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.solving.budget import MOST_ITERATIONS
from ospiel_ext.solving.checkpoints import checkpoint_of
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage import archive, parameters, state_tables
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.storage.run_folder import CsvRow, checkpoint_in
from ospiel_ext.trees.compiled import CompiledGame, compile_game
from ospiel_ext.trees.tree import Floats

# The most combinations whose tables are kept. Any other starts afresh if it is chosen again.
_MAX_WAITING = 16
# A new rule runs by itself for this share of a slice, so that its regrets find their scale before
# it takes over.
_OWN_START = 0.1
_LEAST_OWN_ITERATIONS = 200  # With fewer, a predictive rule that takes over can stall.
_MIDWAY = 0.25
# The DQNs' discount factor, which the paper does not state. It is low because a choice says little
# about much later rewards.
_PAPER_DISCOUNT = 0.5
# The numbers of one trial in a file, where its combination and its rewards take three each.
_TRIAL_WIDTH = len(Trial._fields) + 4


class RLCCFRState(NamedTuple):
    """The state of a run."""

    trials: tuple[Trial, ...]
    waiting: dict[Combination, ComposedState]  # The one that ran most recently is last.
    selector: QState
    best: list[Floats]  # each player's [S] weights in the least exploitable average so far
    key: Array
    reads_features: bool  # whether the selector's networks also read the game and the curves


class ChoosingCFR(Algorithm[RLCCFRState]):
    """Each iteration chooses a combination, works on it for a slice, and learns from the score."""

    is_traceable = False  # The programs that it runs depend on what it chooses.
    compiled: CompiledGame

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self._offered = _offered(self.compiled, config)
        self._factory = Factory(self.compiled, config)
        self.costs = costs.Costs(self.compiled)
        self._schedule = Schedule(self.costs, config)

    def compile(self, game: pyspiel.Game) -> CompiledGame:
        try:
            return compile_game(game, self.config.max_nodes)
        except errors.GameTooLargeError as error:
            raise errors.GameTooLargeError(
                f"rlccfr is rewarded by exact exploitability, which is out of reach. {error}"
            ) from None

    def init(self, key: Array) -> RLCCFRState:
        first = self._first_choice(key)
        start = self._factory.start(first, random.hashed(key, *first.numbers))
        if self.config.warm_start is not None:
            with archive.reporting_damage(self.config.warm_start, "checkpoint"):
                networks, has_features = self._saved_selector(self._warm_start_archive(), key)
        else:
            has_features = self.config.is_pretrained
            selector = self.selector(key, has_features)
            networks = (
                selector.pretrained(selector.init(key)) if has_features else selector.init(key)
            )
        zeros = columns.of(self.compiled, start.tables)["average"]
        return RLCCFRState((), {first: start}, networks, zeros, key, has_features)

    def step(self, state: RLCCFRState, t: Numeric) -> tuple[RLCCFRState, int]:
        state, touched = self._work(state, *self._choose(state))
        return self._learn(state), touched

    def policy(self, state: RLCCFRState) -> Policy:
        return proportional_policy(self.compiled, state.best)

    def current_policy(self, state: RLCCFRState) -> Policy:
        *_, latest = state.waiting.values()
        strategies = columns.of(self.compiled, latest.tables)["strategy"]
        return proportional_policy(self.compiled, strategies)

    def menus(self, key: Array) -> list[list[str]]:
        """Returns the names that may be chosen for each factor, in the order of preference."""
        if not self.config.shuffle:
            return self._offered
        rng = np.random.default_rng(random.hashed(key))
        return [rng.permutation(menu).tolist() for menu in self._offered]

    def selector(self, key: Array, has_features: bool) -> Selector:
        """Returns what runs the three DQNs."""
        discount = _PAPER_DISCOUNT if self.config.reward == "paper" else 0.0
        return Selector(self.compiled, self.menus(key), discount, has_features)

    def _first_choice(self, key: Array) -> Combination:
        start = self.config.start
        first = Combination(*(menu[0] for menu in (self._offered if start else self.menus(key))))
        return first._replace(update=start or first.update)

    def _choose(self, state: RLCCFRState) -> tuple[Combination, bool, float]:
        """Returns the next combination, whether it is chosen only to explore, and its seconds."""
        config = self.config
        first = self._first_choice(state.key)
        rng = np.random.default_rng(random.hashed(state.key, len(state.trials)))
        usual = self._schedule.usual_slice(state.trials)
        if not state.trials and config.start is not None:
            return first, False, usual
        offered = self.menus(state.key)
        if config.selector == "random":
            return Combination(*(menu[rng.integers(len(menu))] for menu in offered)), True, usual
        selector = self.selector(state.key, state.reads_features)
        by_dqns = functools.partial(selector.choose, state.selector, state.trials, rng=rng)
        if config.selector == "dqn":
            best = by_dqns(epsilon=0.0)
        else:
            rewards = self._latest_rewards(state.trials)
            best = max(rewards, key=lambda tried: sum(rewards[tried]), default=first)
        if config.selector == "dqn" and config.reward == "paper":
            chosen = by_dqns(epsilon=self._schedule.exploration)
            return chosen, chosen != best, usual
        if not (seconds := self._schedule.exploring_slice(state.trials)):
            return best, False, usual
        if config.is_pretrained:
            chosen = by_dqns(epsilon=0.0, other_than=best.update)
        else:
            chosen = costs.cheapest_change(best, offered, state.trials)
        return chosen, chosen != best, seconds

    def _leader(self, state: RLCCFRState, chosen: Combination) -> Trial | None:
        """Returns the best trial of another full-width rule since the chosen one last ran."""
        since = itertools.takewhile(lambda x: x.combination != chosen, reversed(state.trials))
        latest = {trial.combination: trial for trial in reversed(list(since))}
        rivals = [
            trial
            for combination, trial in latest.items()
            if combination.is_plain and combination in state.waiting
        ]
        is_possible = self.config.carry_over and chosen.is_plain and rivals
        return min(rivals, key=lambda trial: trial.exploitability) if is_possible else None

    def _exploitability(self, working: ComposedState) -> float:
        return average_score(self.compiled, working.tables).nash_conv / len(working.tables)

    def _is_far_behind(self, working: ComposedState, done: int, leader: Trial) -> bool:
        """Returns whether a rule should take over the leader's average."""
        if done < _LEAST_OWN_ITERATIONS:
            return False
        return 2 * leader.exploitability < self._exploitability(working)

    def _work(
        self, state: RLCCFRState, chosen: Combination, explored: bool, seconds: float
    ) -> tuple[RLCCFRState, int]:
        """Runs a slice of a combination, and scores it.

        A slice that is most of the combination's curve is also scored a quarter of the way.
        """
        factory = self._factory
        is_timed = self.config.cost == "seconds"
        start_time = time.perf_counter()
        waiting = dict(state.waiting)
        if chosen in waiting:
            working = waiting.pop(chosen)
            earlier = [trial for trial in state.trials if trial.combination == chosen]
        else:
            working = factory.start(chosen, random.hashed(state.key, *chosen.numbers))
            earlier = []
        done = earlier[-1].iterations if earlier else 0
        cost = first_cost = earlier[-1].cost if earlier else 0.0
        if is_timed:
            factory.iterate(chosen, working, done, 0)  # Compiling is not part of the cost.
        touched = 0
        points = [(cost, earlier[-1].exploitability)] if earlier else []
        # Trained DQNs judge a rule by its own curve, so one that they only try stays apart.
        leader = None if explored and self.config.is_pretrained else self._leader(state, chosen)
        shares = [_OWN_START] * bool(leader) + [_MIDWAY] * (cost < _MIDWAY * seconds) + [1.0]
        for share in shares:
            goal = first_cost + share * seconds
            while cost < goal and done < MOST_ITERATIONS:
                count = 1
                if done:
                    expected = int((goal - cost) * done / cost) + 1
                    count = min(expected, 30 * done, MOST_ITERATIONS - done)
                began = time.perf_counter()
                working, nodes = factory.iterate(chosen, working, done, count)
                nominal = self.costs.of_iterations(chosen, count, nodes)
                cost += time.perf_counter() - began if is_timed else nominal
                done += count
                touched += nodes
            if share != _OWN_START:
                points.append((cost, self._exploitability(working)))
            elif leader and self._is_far_behind(working, done, leader):
                working = factory.carried_over(working, waiting[leader.combination])
        if is_timed:
            spent = time.perf_counter() - start_time
        else:
            overhead = len(shares) * self.costs.scoring + costs.CHOOSING
            spent = cost - first_cost + overhead + costs.compiling(chosen, state.trials)
        *_, midway, (_, final_score) = points
        trial = Trial(chosen, explored, done, cost, spent, *midway, final_score)
        trial = trial._replace(rewards=self._rewards((*state.trials, trial))[-1])
        history = (*state.trials, trial)
        if len(waiting) >= _MAX_WAITING:
            terms = reward.forecast_terms(history)
            del waiting[max(waiting, key=lambda other: terms.get(other, (2, 0)))]
        if all(final_score < other.exploitability for other in state.trials):
            averages = [tables.average for tables in working.tables]
            state = state._replace(best=self.compiled.to_pairs(averages))
        return state._replace(trials=history, waiting=waiting | {chosen: working}), touched

    def _learn(self, state: RLCCFRState) -> RLCCFRState:
        """Trains the DQNs on the latest trials."""
        config = self.config
        if config.selector != "dqn" or (config.is_pretrained and not config.keep_learning):
            return state
        age = len(state.trials)
        selector = self.selector(state.key, state.reads_features)
        key = random.hashed(state.key, age, 0)
        if config.is_pretrained:
            rewards = self._latest_rewards(state.trials)
            adjusted = selector.adjust(state.selector, rewards, state.trials)
            return state._replace(selector=adjusted)
        recent = slice(-REPLAY_SIZE, None)
        # A forecast depends on the run's present age, so every trial is labelled with that age.
        ages = list(range(age)) if self.config.reward == "paper" else [age] * age
        combinations = [trial.combination for trial in state.trials]
        replay = combinations[recent], ages[recent], self._rewards(state.trials)[recent]
        return state._replace(selector=selector.learn(state.selector, *replay, key, state.trials))

    def _latest_rewards(self, history: tuple[Trial, ...]) -> dict[Combination, tuple[float, ...]]:
        """Returns the rewards of each combination that was tried."""
        tried = [trial.combination for trial in history]
        return dict(zip(tried, self._rewards(history), strict=True))

    def _rewards(self, history: tuple[Trial, ...]) -> list[tuple[float, ...]]:
        """Returns the reward of each trial, for each factor."""
        if self.config.reward == "paper" or not history:
            terms = [reward.raw_terms(trial) for trial in history]
        else:
            now = reward.forecast_terms(history)
            terms = [now[trial.combination] for trial in history]
        weights = self.config.weights()
        return [
            tuple(reward.weighted_reward(*e_and_s, *pair) for pair in weights) for e_and_s in terms
        ]

    def csv_tables(self, state: RLCCFRState) -> dict[str, list[CsvRow]]:
        rows = [
            {
                "iteration": number,
                **trial.combination._asdict(),
                "explored": trial.explored,
                "inner_iterations": trial.iterations,
                "cost": trial.spent,
                "exploitability": trial.exploitability,
                **{f"reward_{f}": x for f, x in zip(FACTORS, trial.rewards, strict=True)},
            }
            for number, trial in enumerate(state.trials, start=1)
        ]
        return {"choices": rows}

    def summary(self, state: RLCCFRState) -> dict[str, str]:
        if not state.trials:
            return {}
        best = min(state.trials, key=lambda trial: trial.exploitability).combination
        flags = (f"--{factor}={name}" for factor, name in zip(FACTORS, best, strict=True))
        return {"Best choice": " ".join(flags)}

    def encode(self, state: RLCCFRState) -> Contents:
        rows = [[*x.combination.numbers, *x[1:-1], *x.rewards] for x in state.trials]
        arrays = state_tables.encode(self.compiled.information_states, {"best": state.best})
        arrays["trials"] = np.array(rows, np.float64).reshape(-1, _TRIAL_WIDTH)
        arrays["waiting"] = np.array([chosen.numbers for chosen in state.waiting], np.int32)
        for i, waiting in enumerate(state.waiting.values()):
            for name, array in self._factory.encode(waiting).items():
                arrays[f"waiting{i}/{name}"] = array
        return arrays | parameters.encode({"selector": state.selector})

    def decode(self, saved: Archive, key: Array) -> RLCCFRState:
        history = []
        for row in saved.array("trials", "f", (len(saved.arrays["trials"]), _TRIAL_WIDTH)).tolist():
            if min(row[4:8]) <= 0:
                raise ValueError("a trial did no work")
            fields = Combination.numbered(row[:3]), bool(row[3]), int(row[4]), *row[5:-3]
            history.append(Trial._make([*fields, tuple(row[-3:])]))
        waiting = {}
        for i, row in enumerate(saved.array("waiting", "i", (len(saved.arrays["waiting"]), 3))):
            chosen = Combination.numbered(row)
            prefix = f"waiting{i}/"
            arrays = {
                name.removeprefix(prefix): array
                for name, array in saved.arrays.items()
                if name.startswith(prefix)
            }
            first = self._factory.start(chosen, random.hashed(key, *chosen.numbers))
            waiting[chosen] = self._factory.decode(Archive(saved.header, arrays), first)
        if not waiting:
            raise ValueError("it has no tables")
        best = state_tables.decode_columns(saved, self.compiled.information_states, ["best"])
        networks, has_features = self._saved_selector(saved, key)
        return RLCCFRState(tuple(history), waiting, networks, best["best"], key, has_features)

    def _saved_selector(self, saved: Archive, key: Array) -> tuple[QState, bool]:
        """Returns a checkpoint's DQNs, and whether they read the features."""
        has_features = reads_features(saved)
        return self.selector(key, has_features).decode(saved, key), has_features

    def _warm_start_archive(self) -> Archive:
        source = self.config.warm_start
        if isinstance(source, Solver):
            saved = checkpoint_of(run_of(source))
        else:
            saved = archive.read(checkpoint_in(source), "checkpoint")
        is_rlccfr = saved.header.get("algorithm") == "rlccfr"
        if not is_rlccfr or saved.header.get("options", {}).get("selector") != "dqn":
            raise errors.InvalidArgumentError(
                "warm_start must be an rlccfr solver with selector=dqn, or its checkpoint."
            )
        return saved


def _offered(compiled: CompiledGame, config: RLCCFRConfig) -> list[list[str]]:
    """Returns the menus, without what the game cannot have or the options rule out."""
    has_tensors = provided(compiled.game, *TENSORS) is not None
    barred = set() if config.predictive else set(menus.PREDICTIVE)
    barred |= set() if compiled.game.num_players() == 2 else {"cfr_br"}
    barred |= set() if has_tensors else {"rcfr", *(n for n in menus.UPDATES if "deep" in n)}
    barred |= set() if compiled.enumerated_tree else set(menus.SAMPLINGS[1:])
    offered = [
        [fixed] if (fixed := getattr(config, factor)) else [n for n in menu if n not in barred]
        for factor, menu in zip(FACTORS, menus.MENUS, strict=True)
    ]
    if config.start in barred:
        raise errors.InvalidArgumentError(
            f"start={config.start} is not on the menu, for this game or with predictive=False. "
            f"Choose one of {', '.join(offered[0])}."
        )
    return offered
