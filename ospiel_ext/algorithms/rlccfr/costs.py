"""Counts of RLCCFR's work that stand for seconds.

The formulas were fitted to one CPU core. They are fixed, so a seed repeats a run on any machine.
"""

import collections
from collections.abc import Sequence

import jax
import numpy as np

from ospiel_ext.algorithms.rlccfr.combinations import EPOCHS
from ospiel_ext.algorithms.rlccfr.menus import FACTORS, Combination
from ospiel_ext.algorithms.rlccfr.trials import Trial
from ospiel_ext.trees.compiled import CompiledGame

CHOOSING = 4e-3  # The DQNs' choice of one slice, and their learning from it.
_CACHED_ENTRIES = 500_000  # Larger tables of payoffs do not stay in the processor's cache.


class Costs:
    """The nominal seconds of each kind of work in one game."""

    def __init__(self, compiled: CompiledGame) -> None:
        form = compiled.host_form
        states = compiled.information_states
        self.num_entries = sum(map(np.size, jax.tree.leaves(form.payoffs)))
        self.num_sequences = sum(treeplex.legal.size for treeplex in form.treeplexes)
        self._num_states = sum(len(of_player.keys) for of_player in states)
        self._most_actions = max(int(of_player.num_actions.max(initial=1)) for of_player in states)
        self._num_actions = compiled.game.num_distinct_actions()

    @property
    def full_pass(self) -> float:
        """A full-width iteration."""
        uncached = max(self.num_entries - _CACHED_ENTRIES, 0)
        return 5e-6 + 4.5e-9 * self.num_sequences + 0.7e-9 * self.num_entries + 3.5e-9 * uncached

    @property
    def scoring(self) -> float:
        """One exact exploitability."""
        return 1.1e-3 + 1.5 * self.full_pass

    def of_iterations(self, combination: Combination, count: int, touched_nodes: int) -> float:
        """Returns the cost of some iterations of a combination."""
        is_sampled = combination.sampling != "none"
        each = self.full_pass * ((not is_sampled) + 2 * (combination.abstraction == "cfr_br"))
        if not combination.is_fused:
            each += 5e-4 + 5e-8 * self._num_states
        for kind in combination.networks:
            outputs = 1 if kind == "deep" else 1 + self._num_actions
            each += EPOCHS * (8e-4 + 1.5e-6 * self._num_states * outputs)
        return count * each + is_sampled * touched_nodes * (6e-8 + 1.8e-8 * self._most_actions)


def compiling(combination: Combination, trials: Sequence[Trial]) -> float:
    """Returns the nominal cost of the programs that no earlier trial has needed."""
    tried = {trial.combination for trial in trials}
    have = {program for earlier in tried for program in _programs(earlier)}
    return sum(cost for program, cost in _programs(combination).items() if program not in have)


def cheapest_change(
    best: Combination, menus: Sequence[Sequence[str]], trials: Sequence[Trial]
) -> Combination:
    """Returns a cheap and little-tried combination that differs from the best in one choice."""
    counts = collections.Counter(trial.combination for trial in trials)
    distinct = list({trial.combination: trial for trial in trials}.values())
    near = [best._replace(**{f: n}) for f, menu in zip(FACTORS, menus, strict=True) for n in menu]
    return min(
        (other for other in near if other != best),
        key=lambda other: counts[other] ** 2 + compiling(other, distinct),
        default=best,
    )


def _programs(combination: Combination) -> dict[object, float]:
    exponential = "ecfr" in combination.update
    responds = combination.abstraction == "cfr_br"
    if combination.is_fused:
        return {("fused", exponential, responds): 1.5}
    return {
        ("update", exponential): 0.7,
        ("profile", responds): 0.5,
        combination.sampling: 3.0,
        **dict.fromkeys(combination.networks, 8.0),
    }
