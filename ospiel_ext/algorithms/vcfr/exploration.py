"""Learners of an unknown game. Each round they plan on their belief and choose two episodes.

Nothing here receives the game: only its `Shape`, and the endings and rewards of episodes.
Utilities are scaled to [-1, 1].
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from ospiel_ext.algorithms.cfr import iteration
from ospiel_ext.algorithms.cfr.estimators import UtilityEstimate
from ospiel_ext.algorithms.cfr.iteration import Tables, average_strategies
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.posterior import Belief, PossibleGame
from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.core import random
from ospiel_ext.core.arrays import materialize
from ospiel_ext.core.records import record, static
from ospiel_ext.trees.best_response import best_strategy, best_values
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks

if TYPE_CHECKING:
    from ospiel_ext.algorithms.vcfr.information_gain import InformationGain

# For each of a round's two episodes, each player's strategy.
Behaviors = Sequence[Sequence[Blocks]]


class VCFRState(NamedTuple):
    """A learner's state."""

    belief: Belief
    tables: list[Tables]  # the inner solver's
    curiosity: Any


class Explorer(Protocol):
    """A way to choose episodes."""

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The [Q] arrays that it keeps in each player's `Tables.memory`."""

    @property
    def curiosity(self) -> "Curiosity | None": ...

    def __call__(
        self, shape: Shape, known: VCFRState, done: jax.Array, key: jax.Array
    ) -> tuple[VCFRState, Behaviors]:
        """Makes one update of the inner solver, after `done` rounds."""


def game_of(
    shape: Shape, model: PossibleGame, bonus: Any = 0.0, least_reach: float = 0.0
) -> SequenceForm:
    """Returns a model's game, with an [E] bonus that both players get (equation 10)."""
    utility = 2 * model.rewards - 1
    return shape.form(model.chance_reach, (utility + bonus, bonus - utility), least_reach)


def cautious_game(shape: Shape, belief: Belief, player: int, caution: float) -> SequenceForm:
    """Returns the posterior-mean game, with each ending's uncertainty counted against a player.

    An equilibrium of the mean game itself does just enough to deter the opponent, so any error of
    the estimates can be exploited. This player's strategy keeps a margin where little is known.
    """
    model, margin = (
        posterior.mean(shape, belief),
        jnp.sqrt(posterior.information_gain(shape, belief)),
    )
    utility = 2 * model.rewards - 1 + (2 * player - 1) * caution * margin
    return shape.form(model.chance_reach, (utility, -utility))


@record
class InformationSeeker:
    """VCFR as in the paper, with a bonus for both players; with no curiosity, its baselines."""

    rule: Rule | None  # None for fictitious play
    curiosity: "Curiosity | None"
    eta: float
    least_reach: float
    square_root: bool = static()
    plays_randomly: bool = static()  # or else by the inner solver's average
    extra_names = ()

    def __call__(
        self, shape: Shape, known: VCFRState, done: jax.Array, key: jax.Array
    ) -> tuple[VCFRState, Behaviors]:
        state, bonus = None, jnp.zeros(())
        if self.curiosity is not None:
            state, gains = self.curiosity.update(shape, known.curiosity, known.belief, done, key)
            bonus = self.eta * (jnp.sqrt(gains) if self.square_root else gains)
        form = game_of(shape, posterior.mean(shape, known.belief), bonus, self.least_reach)
        solved = _update(form, self.rule, known.tables, done)
        weights = [own.average * (not self.plays_randomly) for own in solved]
        played = [t.normalize(t.split(w)) for t, w in zip(shape.treeplexes, weights, strict=True)]
        return VCFRState(known.belief, solved, state), [played, played]


@record
class BestResponder:
    """Each player in turn meets the best response to their strategy in a perturbed mean game.

    Each ending is perturbed at random, in proportion to the root of its information gain. A
    deviation is then tried about as often as it may be the best one, however many endings it has,
    where a fixed bonus overrates those with many. The players learn against their challengers.
    """

    rule: Rule
    curiosity: "Curiosity"
    eta: float
    least_reach: float
    extra_names = ()

    def __call__(
        self, shape: Shape, known: VCFRState, done: jax.Array, key: jax.Array
    ) -> tuple[VCFRState, Behaviors]:
        gain_key, noise_key = random.fold_in(key, 0), random.fold_in(key, 1)
        state, gains = self.curiosity.update(shape, known.curiosity, known.belief, done, gain_key)
        model = posterior.mean(shape, known.belief)
        shift = self.eta / 2 * jnp.sqrt(gains) * random.nearly_normal(noise_key, gains.shape)
        model = model._replace(rewards=materialize(model.rewards + shift))
        form, dtype = game_of(shape, model, 0.0, self.least_reach), model.rewards.dtype
        current = [own.strategy for own in known.tables]
        plans = form.plans(current, dtype)
        behaviors = _responses(form, current, [payoffs(plans) for payoffs in form.payoffs])
        challenges = form.plans([behaviors[player][player] for player in (0, 1)], dtype)
        solved = []
        for player, own in enumerate(known.tables):
            estimate = UtilityEstimate(form.payoffs[player](challenges), 0, own.extras)
            t = (done + 1).astype(dtype)
            solved.append(
                iteration.update(
                    form.treeplexes[player], self.rule, own, estimate, plans[player], t
                )
            )
        return VCFRState(known.belief, solved, state), behaviors


@record
class PosteriorSampler:
    """PSRL-CFR (Zhou, Li and Zhu): plan on one sampled game, explore where a second differs."""

    rule: Rule | None
    curiosity = None
    extra_names = ("disagreement",)

    def __call__(
        self, shape: Shape, known: VCFRState, done: jax.Array, key: jax.Array
    ) -> tuple[VCFRState, Behaviors]:
        first, second = (
            game_of(shape, posterior.sample(shape, known.belief, random.fold_in(key, i)))
            for i in (0, 1)
        )
        solved = _update(first, self.rule, known.tables, done)
        current = [own.strategy for own in solved]
        plans = first.plans(current, solved[0].average.dtype)
        sums = [
            own.extras["disagreement"] + second.payoffs[p](plans) - first.payoffs[p](plans)
            for p, own in enumerate(solved)
        ]
        solved = [
            own._replace(extras={"disagreement": s}) for own, s in zip(solved, sums, strict=True)
        ]
        return VCFRState(known.belief, solved, None), _responses(first, current, sums)


def _update(
    form: SequenceForm, rule: Rule | None, state: list[Tables], done: jax.Array
) -> list[Tables]:
    """One alternating iteration of a CFR rule, or of fictitious play."""
    state, dtype = list(state), state[0].average.dtype
    for player, treeplex in enumerate(form.treeplexes):
        own = state[player]
        if rule is None:
            utilities = form.payoffs[player](
                form.plans(average_strategies(form.treeplexes, state), dtype)
            )
            response = best_strategy(treeplex, best_values(treeplex, utilities))
            average = own.average + treeplex.realization_plan(response, dtype)
            state[player] = own._replace(strategy=response, average=average)
        else:
            plans = form.plans([each.strategy for each in state], dtype)
            estimate = UtilityEstimate(form.payoffs[player](plans), 0, own.extras)
            t = (done + 1).astype(dtype)
            state[player] = iteration.update(treeplex, rule, own, estimate, plans[player], t)
    return state


def _responses(
    form: SequenceForm, played: Sequence[Blocks], utilities: Sequence[jax.Array]
) -> Behaviors:
    """Each player in turn makes the most of their [Q] utilities, while the other plays as usual."""
    first, second = (
        best_strategy(treeplex, best_values(treeplex, own))
        for treeplex, own in zip(form.treeplexes, utilities, strict=True)
    )
    return [[first, played[1]], [played[0], second]]
