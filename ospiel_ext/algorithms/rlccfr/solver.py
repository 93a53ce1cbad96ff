"""The loop of RLCCFR: choose a combination, work on it for a slice, score it, and learn.

Each combination has its own tables, which wait while others run. Sums from different rules and
estimators have different scales, and mixing them would void every one's guarantee.
"""

import collections
import time
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.method import Method
from ospiel_ext.algorithms.rlccfr import reward
from ospiel_ext.algorithms.rlccfr.combinations import PREDICTIVE, Combination, Composite
from ospiel_ext.algorithms.rlccfr.config import FACTORS, RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.reward import Trial
from ospiel_ext.algorithms.rlccfr.selector import MENUS, REPLAY_SIZE, Selector
from ospiel_ext.core import random, sharding
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.storage import parameters, state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats

_MAX_WAITING = 16  # combinations whose tables are kept; another starts again if it is chosen
_PAPER_DISCOUNT = 0.5
_TRAINED_EXPLORATION = 0.4  # A selector that was trained before explores this much as often.


class Search(NamedTuple):
    """The state of a run."""

    trials: tuple[Trial, ...]
    waiting: dict[Combination, Composite]  # the latest last
    selector: Any
    best: list[Floats]  # each player's [S] weights in the least exploitable average so far


class RLCCFRMethod(Method):
    """Implements `rlccfr`."""

    is_listed = True

    def __init__(self, game: pyspiel.Game, config: RLCCFRConfig, seed: int) -> None:
        try:
            self._workshop = config.make_workshop(game)
        except errors.GameTooLargeError as error:
            raise errors.GameTooLargeError(
                f"rlccfr is rewarded by exact exploitability, which is out of reach. {error}"
            ) from None
        self._compiled = compiled = self._workshop.compiled
        self.game, self.config, self._seed = compiled.game, config, seed
        kind = self.game.get_type()
        has_tensors = kind.provides_information_state_tensor or kind.provides_observation_tensor
        barred = set() if config.predictive else set(PREDICTIVE)
        barred |= set() if self.game.num_players() == 2 else {"cfr_br"}
        barred |= set() if has_tensors else {"rcfr", *(n for n in MENUS[0] if "deep" in n)}
        barred |= set() if compiled.enumerated_tree else set(MENUS[1][1:])
        self._menus = [
            [fixed] if (fixed := getattr(config, factor)) else [n for n in menu if n not in barred]
            for factor, menu in zip(FACTORS, MENUS, strict=True)
        ]
        self._first = Combination(*(menu[0] for menu in self._menus))
        self._is_paper = config.reward == "paper"
        self._selector = Selector(compiled, self._menus, _PAPER_DISCOUNT * self._is_paper)

    def first_state(self) -> Search:
        start = self._workshop.start(self._first, self._key(self._first))
        zeros = columns.of(self._compiled, start.tables)["average"]
        return Search((), {self._first: start}, self._selector.init(random.key(self._seed)), zeros)

    def taught(self, state: Search, saved: Archive) -> Search:
        """Returns the state with the selector of another run's checkpoint."""
        return state._replace(selector=parameters.decode_at(saved, "selector", state.selector))

    def iterate(self, state: Search, done: int, count: int) -> tuple[Search, int]:
        touched = 0
        for _ in range(count):
            state, nodes = self._work(state, *self._choose(state))
            state, touched = self._learn(state), touched + nodes
        return state, touched

    def _choose(self, state: Search) -> tuple[Combination, bool]:
        """The next combination, and whether it is an exploration."""
        config, age = self.config, len(state.trials)
        rng = np.random.default_rng(random.host_key(self._seed, age))
        if config.selector == "random":
            return Combination(*(menu[rng.integers(len(menu))] for menu in self._menus)), True
        share = config.exploration * (1 if config.warm_start is None else _TRAINED_EXPLORATION)
        if config.selector == "dqn":
            best = self._selector.choose(state.selector, age, 0.0, rng)
        else:
            tried = [trial.combination for trial in state.trials]
            rewards = dict(zip(tried, map(sum, self._rewards(state.trials)), strict=True))
            best = max(rewards, key=rewards.__getitem__, default=self._first)
        if config.selector == "dqn" and self._is_paper:
            chosen = self._selector.choose(state.selector, age, share, rng)
            return chosen, chosen != best
        if sum(t.spent * (t.explored - share) for t in state.trials) >= 0:
            return best, False
        # Of the combinations that differ in one choice, one that is cheap and little tried.
        counts = collections.Counter(trial.combination for trial in state.trials)
        near = [
            best._replace(**{f: n})
            for f, menu in zip(FACTORS, self._menus, strict=True)
            for n in menu
        ]
        firsts = list({trial.combination: trial for trial in state.trials}.values())
        prices = {
            other: counts[other] ** 2 + reward.nominal_compiling(other, firsts)
            for other in near
            if other != best
        }
        return min(prices, key=prices.__getitem__, default=best), bool(prices)

    def _work(self, state: Search, chosen: Combination, explored: bool) -> tuple[Search, int]:
        """Runs a slice of a combination, and scores it a quarter of the way and at the end."""
        workshop, key, timed = self._workshop, self._key(chosen), self.config.cost == "seconds"
        start, waiting = time.perf_counter(), dict(state.waiting)
        earlier = [t for t in state.trials if t.combination == chosen and chosen in waiting]
        own = waiting.pop(chosen, None) or workshop.start(chosen, key)
        done, cost = (earlier[-1].iterations, earlier[-1].cost) if earlier else (0, 0.0)
        if timed:
            workshop.iterate(chosen, own, key, done, 0)
        first_cost, touched, points = cost, 0, []
        for goal in first_cost + self.config.slice_seconds * np.array([0.25, 1]):
            while cost < goal and done < 2**31 - 1:
                count = (
                    min(int((goal - cost) * done / cost) + 1, 30 * done, 2**31 - 1 - done)
                    if done
                    else 1
                )
                began = time.perf_counter()
                own, nodes = workshop.iterate(chosen, own, key, done, count)
                nominal = reward.nominal_cost(self._compiled, chosen, count, nodes)
                cost += (
                    sharding.all_reduce_max(time.perf_counter() - began)[0] if timed else nominal
                )
                done, touched = done + count, touched + nodes
            points += [cost, workshop.nash_conv(own.tables) / self.game.num_players()]
        spent = cost - first_cost + reward.nominal_compiling(chosen, state.trials)
        spent = sharding.all_reduce_max(time.perf_counter() - start)[0] if timed else spent
        trial = Trial(chosen, explored, done, cost, spent, points[0], points[1], points[3])
        history = (*state.trials, trial)
        history = (*state.trials, trial._replace(rewards=self._rewards(history)[-1]))
        if len(waiting) >= _MAX_WAITING:
            terms = reward.log_terms(history)
            del waiting[max(waiting, key=lambda other: terms.get(other, (2, 0)))]
        best = state.best
        if all(trial.exploitability < other.exploitability for other in state.trials):
            best = self._compiled.to_pairs([tables.average for tables in own.tables])
        return Search(history, waiting | {chosen: own}, state.selector, best), touched

    def _learn(self, state: Search) -> Search:
        if self.config.selector != "dqn":
            return state
        age, recent = len(state.trials), slice(-REPLAY_SIZE, None)
        # A forecast is as of now, so it is learned as a fact about now.
        ages = list(range(age)) if self._is_paper else [age] * age
        combinations = [trial.combination for trial in state.trials]
        replay = combinations[recent], ages[recent], self._rewards(state.trials)[recent]
        key = random.host_key(self._seed, age, 0)
        return state._replace(selector=self._selector.learn(state.selector, *replay, key))

    def _rewards(self, history: tuple[Trial, ...]) -> list[tuple[float, ...]]:
        """R = 1 - (alpha e + beta s), for each trial and factor."""
        if self._is_paper or not history:
            terms = [reward.raw_terms(trial) for trial in history]
        else:
            now = reward.log_terms(history)
            terms = [now[trial.combination] for trial in history]
        weights = self.config.weights()
        return [tuple(1 - (alpha * e + beta * s) for alpha, beta in weights) for e, s in terms]

    def average_policy(self, state: Search) -> Policy:
        return self._compiled.proportional_policy(state.best)

    def current_policy(self, state: Search) -> Policy:
        latest = [*state.waiting.values()][-1].tables
        return self._compiled.proportional_policy(columns.of(self._compiled, latest)["strategy"])

    def nash_conv(self, state: Search) -> float:
        return nash_conv(self.game, self.average_policy(state), max_nodes=self.config.max_nodes)

    def choices(self, state: Search) -> list[dict[str, Any]]:
        """As `RLCCFR.choices`."""
        return [
            {
                "iteration": number,
                **trial.combination._asdict(),
                "explored": trial.explored,
                "inner_iterations": trial.iterations,
                "cost": trial.spent,
                "exploitability": trial.exploitability,
                **{f"reward_{f}": reward for f, reward in zip(FACTORS, trial.rewards, strict=True)},
            }
            for number, trial in enumerate(state.trials, start=1)
        ]

    def encode(self, state: Search) -> dict[str, np.ndarray]:
        rows = [[*_numbers(t.combination), *t[1:-1], *t.rewards] for t in state.trials]
        arrays = state_tables.encode(self._compiled.information_states, {"best": state.best})
        arrays["trials"] = np.array(rows, np.float64).reshape(-1, len(Trial._fields) + 4)
        arrays["waiting"] = np.array(list(map(_numbers, state.waiting)), np.int32)
        for i, own in enumerate(state.waiting.values()):
            arrays |= {f"waiting{i}/{name}": x for name, x in self._workshop.encode(own).items()}
        return arrays | parameters.encode({"selector": state.selector})

    def decode(self, saved: Archive, like: Search) -> Search:
        history, waiting = [], {}
        shape = len(saved.arrays["trials"]), len(Trial._fields) + 4
        for row in saved.array("trials", "f", shape).tolist():
            if min(row[4:8]) <= 0:
                raise ValueError("a trial did no work")
            numbers: Any = bool(row[3]), int(row[4]), *row[5:-3], tuple(row[-3:])
            history.append(Trial(_named(row[:3]), *numbers))
        for i, row in enumerate(saved.array("waiting", "i", (len(saved.arrays["waiting"]), 3))):
            chosen, prefix = _named(row), f"waiting{i}/"
            own = {
                n.removeprefix(prefix): x for n, x in saved.arrays.items() if n.startswith(prefix)
            }
            first = self._workshop.start(chosen, self._key(chosen))
            waiting[chosen] = self._workshop.decode(Archive(saved.header, own), first)
        if not waiting:
            raise ValueError("it has no tables")
        best = state_tables.decode_columns(saved, self._compiled.information_states, ["best"])
        return Search(tuple(history), waiting, self.taught(like, saved).selector, best["best"])

    def _key(self, combination: Combination) -> np.ndarray:
        return random.host_key(self._seed, *_numbers(combination))


def _numbers(combination: Combination) -> list[int]:
    return list(map(tuple.index, MENUS, combination))


def _named(numbers: Any) -> Combination:
    return Combination(*(menu[int(number)] for menu, number in zip(MENUS, numbers, strict=True)))
