"""PSRO with exact best responses, which is the double oracle method (McMahan et al.)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.psro.meta_game import equilibrium
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import exact, jit, limits
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.best_response import best_response_to, proportional_strategies
from ospiel_ext.trees.compiled import CompiledGame, compile_game
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats


class ExactPopulations(NamedTuple):
    """The state of a run."""

    plans: list[Floats]  # for each player, [members, Q] realisation plans
    payoffs: Floats  # [members, members] player 0's
    weights: list[Floats]  # for each player, [members] the equilibrium of `payoffs`


class DoubleOracle(Algorithm[ExactPopulations]):
    """Adds each player's best response to the equilibrium of the populations, if it is new."""

    compiled: CompiledGame
    is_traceable = False
    is_deterministic = True
    form = "with exact responses"

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config.for_exact_responses())

    def compile(self, game: pyspiel.Game) -> CompiledGame:
        return compile_game(game, self.config.max_nodes)

    def init(self, key: Array) -> ExactPopulations:
        weights = [1.0 * treeplex.legal for treeplex in self.compiled.host_form.treeplexes]
        with exact():
            plans = jax.device_get(_proportional_plans(self.compiled.form, weights))
        return self._with_members(
            ExactPopulations([x[None][:0] for x in plans], np.zeros((0, 0)), []), plans
        )

    def step(self, state: ExactPopulations, t: Numeric) -> tuple[ExactPopulations, int]:
        with exact():
            responses = jax.device_get(_responses(self.compiled.form, _mixtures(state)))
        return self._with_members(state, responses), 2 * self.compiled.num_nodes

    def policy(self, state: ExactPopulations) -> Policy:
        return proportional_policy(self.compiled, self.compiled.to_pairs(_mixtures(state)))

    def summary(self, state: ExactPopulations) -> dict[str, str]:
        return {"Populations": " and ".join(f"{len(plans):,}" for plans in state.plans)}

    def encode(self, state: ExactPopulations) -> Contents:
        by_player = enumerate(zip(state.plans, self.compiled.sequence_indices, strict=True))
        plans = {f"player{p}/plans": plans[:, indices] for p, (plans, indices) in by_player}
        return plans | {"payoffs": state.payoffs}

    def decode(self, saved: Archive, key: Array) -> ExactPopulations:
        payoffs = saved.array("payoffs", "f", saved.arrays["payoffs"].shape)
        plans: list[Floats] = []
        for player, indices in enumerate(self.compiled.sequence_indices):
            count = payoffs.shape[player]
            plans.append(np.zeros((count, self.compiled.host_form.treeplexes[player].legal.size)))
            plans[-1][:, 0] = 1
            plans[-1][:, indices] = saved.array(f"player{player}/plans", "f", (count, len(indices)))
        return ExactPopulations(plans, payoffs, equilibrium(payoffs))

    def _with_members(self, state: ExactPopulations, new: Sequence[Floats]) -> ExactPopulations:
        """Returns the populations with each player's new plan, unless that is a member already."""
        plans = list(state.plans)
        remedy = "The solver keeps its policy. Use a full-width rule such as pdcfr_plus."
        limits.check_host_memory(2 * limits.size_of(plans), "Larger populations", remedy)
        payoffs = state.payoffs
        with exact():
            utilities = jax.device_get(_utilities(self.compiled.form, new))
        if not (plans[0] == new[0]).all(axis=1).any():
            plans[0] = np.vstack([plans[0], new[0]])
            payoffs = np.vstack([payoffs, self.game.utility_sum() - plans[1] @ utilities[1]])
        if not (plans[1] == new[1]).all(axis=1).any():
            plans[1] = np.vstack([plans[1], new[1]])
            payoffs = np.column_stack([payoffs, plans[0] @ utilities[0]])
        if payoffs is state.payoffs:
            return state
        return ExactPopulations(plans, payoffs, equilibrium(payoffs))


def _mixtures(state: ExactPopulations) -> list[Floats]:
    return [weights @ plans for weights, plans in zip(state.weights, state.plans, strict=True)]


@jit
def _proportional_plans(form: SequenceForm, weights: Sequence[Array]) -> list[Array]:
    return form.plans_of(proportional_strategies(form, weights))


@jit
def _utilities(form: SequenceForm, plans: Sequence[Array]) -> list[Array]:
    return [payoffs(plans) for payoffs in form.payoffs]


@jit
def _responses(form: SequenceForm, plans: Sequence[Array]) -> list[Array]:
    """Returns the realisation plan of each player's best response."""
    strategies = list(map(best_response_to, form.treeplexes, _utilities(form, plans)))
    return form.plans(strategies, plans[0].dtype)
