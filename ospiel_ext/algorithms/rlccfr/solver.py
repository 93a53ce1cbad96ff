"""RLCCFR: chooses a combination of CFR's parts, works on it for a slice, scores it, and learns.

From "Combining CFR-based algorithms with deep reinforcement learning techniques" (Keshavarzi and
Navidi). Each combination has its own tables, which wait while others run, since sums from different
rules and estimators have different scales. A full-width rule takes over a far better average.
"""

import contextlib
import functools
import itertools
import time
from typing import NamedTuple

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.cfr.solver import average_score
from ospiel_ext.algorithms.rlccfr import menus, reward
from ospiel_ext.algorithms.rlccfr.combinations import ComposedState, Factory
from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.menus import FACTORS, Combination
from ospiel_ext.algorithms.rlccfr.reward import Trial
from ospiel_ext.algorithms.rlccfr.selector import REPLAY_SIZE, Selector, reads_features
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import CompiledGame, compile_game
from ospiel_ext.core import random, single
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.networks.dqn import QState
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.storage import archive, parameters, state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import CsvRow, checkpoint_in
from ospiel_ext.trees.tree import Floats

_MAX_WAITING = 16  # combinations whose tables are kept; another starts again if it is chosen
_OWN_START = 0.1  # of a slice, in which a rule's regrets find their scale before it takes over
_PAPER_DISCOUNT = 0.5  # The paper gives none. A choice says little about much later rewards.
_TRAINED_EXPLORATION = 0.4  # A selector that was trained before explores this much as often.
_TRIAL_WIDTH = len(Trial._fields) + 4  # in a file, where a combination and rewards are three each


class RLCCFRState(NamedTuple):
    """The state of a run."""

    trials: tuple[Trial, ...]
    waiting: dict[Combination, ComposedState]  # the latest last
    selector: QState
    best: list[Floats]  # each player's [S] weights in the least exploitable average so far


class RLCCFR(Solver[RLCCFRState]):
    """Finds out which update, sampling and abstraction suit the game, and solves it.

    An iteration is one choice and a slice of work on it. `average_policy()` is the best found.
    """

    name = "rlccfr"
    Config = RLCCFRConfig
    _compiled: CompiledGame
    _menus: list[list[str]]
    _selector: Selector

    def _iterate(self, state: RLCCFRState, done: int, count: int) -> tuple[RLCCFRState, int]:
        touched = 0
        for _ in range(count):
            chosen, explored = self._choose(state)
            state, nodes = self._work(state, chosen, explored)
            state, touched = self._learn(state), touched + nodes
        return state, touched

    def _choose(self, state: RLCCFRState) -> tuple[Combination, bool]:
        """The next combination, and whether it is an exploration."""
        config, age = self.config, len(state.trials)
        rng = np.random.default_rng(random.host_key(self.seed, age))
        if not age and (config.start is not None or config.is_pretrained):
            return self._first, False
        if config.selector == "random":
            return Combination(*(menu[rng.integers(len(menu))] for menu in self._menus)), True
        is_trained = config.is_pretrained or config.warm_start is not None
        share = config.exploration * (_TRAINED_EXPLORATION if is_trained else 1)
        by_dqns = functools.partial(self._selector.choose, state.selector, state.trials, rng=rng)
        if config.selector == "dqn":
            best = by_dqns(epsilon=0.0)
        else:
            tried = [trial.combination for trial in state.trials]
            rewards = dict(zip(tried, map(sum, self._rewards(state.trials)), strict=True))
            best = max(rewards, key=rewards.__getitem__, default=self._first)
        owed = sum(trial.spent * (share - trial.explored) for trial in state.trials)
        # Trained DQNs need no exploration to begin, so they wait until it is due a whole slice.
        if config.selector == "dqn" and config.reward == "paper":
            chosen = by_dqns(epsilon=share)
        elif owed <= config.is_pretrained * config.slice_seconds:
            chosen = best
        elif config.is_pretrained:
            chosen = by_dqns(epsilon=0.0, other_than=best.update)
        else:
            chosen = reward.cheapest_change(best, self._menus, state.trials)
        return chosen, chosen != best

    def _leader(self, state: RLCCFRState, chosen: Combination) -> Trial | None:
        """The best trial of another full-width rule since the chosen one last ran, if any."""
        since = itertools.takewhile(lambda t: t.combination != chosen, reversed(state.trials))
        latest = {t.combination: t for t in reversed(list(since))}
        rivals = [t for own, t in latest.items() if own.is_plain and own in state.waiting]
        is_possible = self.config.carry_over and chosen.is_plain and rivals
        return min(rivals, key=lambda trial: trial.exploitability) if is_possible else None

    def _scored(self, own: ComposedState) -> float:
        return average_score(self._compiled, own.tables).nash_conv / len(own.tables)

    def _work(
        self, state: RLCCFRState, chosen: Combination, explored: bool
    ) -> tuple[RLCCFRState, int]:
        """Runs a slice of a combination, and scores it a quarter of the way and at the end."""
        factory, key, timed = self._factory, self._key(chosen), self.config.cost == "seconds"
        start, waiting = time.perf_counter(), dict(state.waiting)
        earlier = [t for t in state.trials if t.combination == chosen and chosen in waiting]
        own = waiting.pop(chosen, None) or factory.start(chosen, key)
        done, cost = (earlier[-1].iterations, earlier[-1].cost) if earlier else (0, 0.0)
        if timed:
            factory.iterate(chosen, own, key, done, 0)
        first_cost, touched, points = cost, 0, []
        leader = self._leader(state, chosen)
        for share in (_OWN_START, 0.25, 1) if leader else (0.25, 1):
            goal = first_cost + share * self.config.slice_seconds
            while cost < goal and done < 2**31 - 1:
                count = (
                    min(int((goal - cost) * done / cost) + 1, 30 * done, 2**31 - 1 - done)
                    if done
                    else 1
                )
                began = time.perf_counter()
                own, nodes = factory.iterate(chosen, own, key, done, count)
                nominal = reward.nominal_cost(self._compiled, chosen, count, nodes)
                cost += time.perf_counter() - began if timed else nominal
                done, touched = done + count, touched + nodes
            if share != _OWN_START:
                points += [cost, self._scored(own)]
            elif leader and 2 * leader.exploitability < self._scored(own):
                own = factory.carried_over(own, waiting[leader.combination])
        spent = cost - first_cost + reward.nominal_compiling(chosen, state.trials)
        spent = time.perf_counter() - start if timed else spent
        trial = Trial(chosen, explored, done, cost, spent, points[0], points[1], points[3])
        history = (*state.trials, trial)
        history = (*state.trials, trial._replace(rewards=self._rewards(history)[-1]))
        if len(waiting) >= _MAX_WAITING:
            terms = reward.log_terms(history)
            del waiting[max(waiting, key=lambda other: terms.get(other, (2, 0)))]
        best = state.best
        if all(trial.exploitability < other.exploitability for other in state.trials):
            best = self._compiled.to_pairs([tables.average for tables in own.tables])
        return RLCCFRState(history, waiting | {chosen: own}, state.selector, best), touched

    def _learn(self, state: RLCCFRState) -> RLCCFRState:
        """Trains the DQNs on the latest trials."""
        if self.config.selector != "dqn" or self.config.is_pretrained:
            return state
        age, recent = len(state.trials), slice(-REPLAY_SIZE, None)
        # A forecast is as of now, so it is learned as a fact about now.
        ages = list(range(age)) if self.config.reward == "paper" else [age] * age
        combinations = [trial.combination for trial in state.trials]
        replay = combinations[recent], ages[recent], self._rewards(state.trials)[recent]
        key = random.host_key(self.seed, age, 0)
        networks = self._selector.learn(state.selector, *replay, key, state.trials)
        return state._replace(selector=networks)

    def _rewards(self, history: tuple[Trial, ...]) -> list[tuple[float, ...]]:
        """The reward of each trial, for each factor."""
        if self.config.reward == "paper" or not history:
            terms = [reward.raw_terms(trial) for trial in history]
        else:
            now = reward.log_terms(history)
            terms = [now[trial.combination] for trial in history]
        weights = self.config.weights()
        return [tuple(reward.weighted_reward(*own, *pair) for pair in weights) for own in terms]

    def average_policy(self) -> Policy:
        return proportional_policy(self._compiled, self._run.state.best)

    def current_policy(self) -> Policy:
        latest = [*self._run.state.waiting.values()][-1].tables
        return proportional_policy(self._compiled, columns.of(self._compiled, latest)["strategy"])

    def choices(self) -> list[CsvRow]:
        """Lists what the selector has done.

        Returns:
            A row for each iteration: what was chosen, what came of it, and the rewards.
        """
        return [
            {
                "iteration": number,
                **trial.combination._asdict(),
                "explored": trial.explored,
                "inner_iterations": trial.iterations,
                "cost": trial.spent,
                "exploitability": trial.exploitability,
                **{f"reward_{f}": x for f, x in zip(FACTORS, trial.rewards, strict=True)},
            }
            for number, trial in enumerate(self._run.state.trials, start=1)
        ]

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, RLCCFRState]:
        config = self.config
        try:
            compiled = self._compiled = compile_game(game, config.max_nodes)
        except errors.GameTooLargeError as error:
            raise errors.GameTooLargeError(
                f"rlccfr is rewarded by exact exploitability, which is out of reach. {error}"
            ) from None
        self._menus = _offered(compiled, config)
        first = Combination(*(menu[0] for menu in self._menus))
        if config.shuffle:
            rng = np.random.default_rng(random.host_key(self.seed))
            self._menus = [rng.permutation(menu).tolist() for menu in self._menus]
        if config.start is None:
            first = Combination(*(menu[0] for menu in self._menus))
        first = self._first = first._replace(update=config.start or first.update)
        self._factory = Factory(compiled, config)
        start = self._factory.start(first, self._key(first))
        networks = self._new_selector(has_features=config.is_pretrained)
        if config.is_pretrained:
            networks = self._selector.pretrained(networks)
        zeros = columns.of(compiled, start.tables)["average"]
        return compiled.game, RLCCFRState((), {first: start}, networks, zeros)

    def _new_selector(self, has_features: bool) -> QState:
        """Makes the selector, and returns its untrained networks."""
        discount = _PAPER_DISCOUNT * (self.config.reward == "paper")
        self._selector = Selector(self._compiled, self._menus, discount, has_features)
        return self._selector.init(random.key(self.seed))

    def _saved_selector(self, saved: Archive) -> QState:
        return parameters.decode_at(saved, "selector", self._new_selector(reads_features(saved)))

    def _precision(self) -> contextlib.AbstractContextManager[None]:
        return single()  # for the DQNs; each combination chooses its own

    def _start_from(self, source: Solver | PathLike) -> None:
        if isinstance(source, Solver):
            header = {"algorithm": source.name, "options": vars(source.config)}
            return self._take_selector(Archive(header, source._encode(source._run.state)))
        with archive.reading(checkpoint_in(source), "checkpoint") as saved:
            return self._take_selector(saved)

    def _take_selector(self, saved: Archive) -> None:
        header, state = saved.header, self._run.state
        if header["algorithm"] != self.name or header["options"].get("selector") != "dqn":
            raise errors.InvalidArgumentError(
                "warm_start must be an rlccfr solver with selector=dqn, or its checkpoint."
            )
        networks = self._saved_selector(saved)
        self._run = self._run._replace(state=state._replace(selector=networks))

    def _csv_tables(self) -> dict[str, list[CsvRow]]:
        return {"choices": self.choices()}

    def _summary(self) -> dict[str, str]:
        best = min(self.choices(), key=lambda row: row["exploitability"], default=None)
        return {"Best choice": " ".join(f"--{f}={best[f]}" for f in FACTORS)} if best else {}

    def _encode(self, state: RLCCFRState) -> dict[str, np.ndarray]:
        rows = [[*t.combination.numbers, *t[1:-1], *t.rewards] for t in state.trials]
        arrays = state_tables.encode(self._compiled.information_states, {"best": state.best})
        arrays["trials"] = np.array(rows, np.float64).reshape(-1, _TRIAL_WIDTH)
        arrays["waiting"] = np.array([own.numbers for own in state.waiting], np.int32)
        for i, own in enumerate(state.waiting.values()):
            arrays |= {f"waiting{i}/{name}": x for name, x in self._factory.encode(own).items()}
        return arrays | parameters.encode({"selector": state.selector})

    def _decode(self, saved: Archive) -> RLCCFRState:
        history, waiting = [], {}
        for row in saved.array("trials", "f", (len(saved.arrays["trials"]), _TRIAL_WIDTH)).tolist():
            if min(row[4:8]) <= 0:
                raise ValueError("a trial did no work")
            fields = Combination.numbered(row[:3]), bool(row[3]), int(row[4]), *row[5:-3]
            history.append(Trial._make([*fields, tuple(row[-3:])]))
        for i, row in enumerate(saved.array("waiting", "i", (len(saved.arrays["waiting"]), 3))):
            chosen, prefix = Combination.numbered(row), f"waiting{i}/"
            own = {n[len(prefix) :]: x for n, x in saved.arrays.items() if n.startswith(prefix)}
            first = self._factory.start(chosen, self._key(chosen))
            waiting[chosen] = self._factory.decode(Archive(saved.header, own), first)
        if not waiting:
            raise ValueError("it has no tables")
        best = state_tables.decode_columns(saved, self._compiled.information_states, ["best"])
        networks = self._saved_selector(saved)
        return RLCCFRState(tuple(history), waiting, networks, best["best"])

    def _key(self, combination: Combination) -> np.ndarray:
        return random.host_key(self.seed, *combination.numbers)


def _offered(compiled: CompiledGame, config: RLCCFRConfig) -> list[list[str]]:
    """The menus, without what the game cannot have or the options rule out."""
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
