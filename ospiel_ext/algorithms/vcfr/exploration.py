"""Learners of an unknown game. Each round they plan on their belief and choose two episodes.

Nothing here receives the game: only its `Shape`, and the terminals and rewards of episodes.
Utilities are scaled to [-1, 1].
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr import iteration
from ospiel_ext.algorithms.cfr.estimators import Extras, Profile, UtilityEstimate
from ospiel_ext.algorithms.cfr.iteration import Tables, average_strategies, current_plans
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.information_gain import InformationGain
from ospiel_ext.algorithms.vcfr.posterior import Belief, PossibleGame
from ospiel_ext.algorithms.vcfr.shape import Shape
from ospiel_ext.aliases import Numeric, PyTree
from ospiel_ext.core import materialize, random, record, static
from ospiel_ext.trees.best_response import best_response_to
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Blocks

# For each of a round's two episodes, each player's strategy.
Behaviors = Sequence[Sequence[Blocks]]


class VCFRState(NamedTuple):
    """The state of a run."""

    belief: Belief
    tables: list[Tables]  # the inner solver's
    gain: PyTree  # what the estimate of information gain keeps
    # The key is passed to the compiled loop separately from the rest of the state.
    key: Numeric = None


class Explorer(Protocol):
    """A way to choose episodes."""

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The names of the [Q] arrays that the explorer keeps in each player's `Tables.extras`."""

    @property
    def gain(self) -> InformationGain | None: ...

    def __call__(
        self, shape: Shape, state: VCFRState, done: Array, key: Array
    ) -> tuple[VCFRState, Behaviors]:
        """Makes one update of the inner solver, after `done` rounds."""


def with_bonus(utility: Array, bonus: Numeric, zero_sum: Numeric = False) -> tuple[Array, Array]:
    """Equation 10: returns each player's [E] utilities, with the same bonus added for both.

    With `zero_sum`, player 1 pays player 0's bonus instead.
    """
    return utility + bonus, jnp.where(zero_sum, -bonus, bonus) - utility


def form_of(
    shape: Shape,
    game: PossibleGame,
    least_reach: float = 0.0,
    bonus: Numeric = 0.0,
    zero_sum: Numeric = False,
) -> SequenceForm:
    """Returns the sequence form of a possible game."""
    utilities = with_bonus(2 * game.rewards - 1, bonus, zero_sum)
    return shape.form(game.chance_reach, utilities, least_reach)


def cautious_game(shape: Shape, belief: Belief, player: int, caution: float) -> SequenceForm:
    """Returns the posterior-mean game, with each terminal's uncertainty counted against a player.

    An equilibrium of the mean game itself does just enough to deter the opponent, so any error of
    the estimates can be exploited. This player's strategy keeps a margin where little is known.
    """
    model = posterior.mean(shape, belief)
    margin = jnp.sqrt(posterior.information_gain(shape, belief))
    utility = 2 * model.rewards - 1 + (2 * player - 1) * caution * margin
    return shape.form(model.chance_reach, (utility, -utility))


@record
class InformationSeeker:
    """VCFR as in the paper, with a bonus for both players; with no gain, its baselines."""

    rule: Rule | None  # None for fictitious play
    gain: InformationGain | None
    eta: float
    least_reach: float
    zero_sum: bool  # whether player 1 pays the bonus, or else gets it too
    square_root: bool = static()
    samples: bool = static()  # whether it plans on a posterior sample, or else on the mean
    plays_randomly: bool = static()  # whether it plays at random, or by the inner solver's average
    extra_names = ()

    def __call__(
        self, shape: Shape, state: VCFRState, done: Array, key: Array
    ) -> tuple[VCFRState, Behaviors]:
        drawn = posterior.sample(shape, state.belief, random.fold_in(key, 2))
        gain_state = None
        bonus = jnp.zeros(())
        if self.gain is not None:
            known = state.gain, state.belief, drawn.rewards
            gain_state, gains = self.gain.update(shape, *known, done, key)
            bonus = self.eta * (jnp.sqrt(gains) if self.square_root else gains)
        game = drawn if self.samples else posterior.mean(shape, state.belief)
        form = form_of(shape, game, self.least_reach, bonus, self.zero_sum)
        tables = _update(form, self.rule, state.tables, done)
        weights = [table.average * (not self.plays_randomly) for table in tables]
        played = [t.normalize(t.split(w)) for t, w in zip(shape.treeplexes, weights, strict=True)]
        return VCFRState(state.belief, tables, gain_state), [played, played]


@record
class BestResponder:
    """Each player in turn meets the best response to their strategy in a perturbed mean game.

    Each terminal is perturbed at random, in proportion to the root of its information gain. A
    deviation is then tried about as often as it may be the best one, however many terminals it has,
    where a fixed bonus overrates those with many. The players learn against these responses.
    """

    rule: Rule
    gain: InformationGain
    eta: float
    least_reach: float
    extra_names = ()

    def __call__(
        self, shape: Shape, state: VCFRState, done: Array, key: Array
    ) -> tuple[VCFRState, Behaviors]:
        gain_key = random.fold_in(key, 0)
        noise_key = random.fold_in(key, 1)
        drawn = posterior.sample(shape, state.belief, random.fold_in(key, 2))
        known = state.gain, state.belief, drawn.rewards
        gain_state, gains = self.gain.update(shape, *known, done, gain_key)
        model = posterior.mean(shape, state.belief)
        shift = self.eta / 2 * jnp.sqrt(gains) * random.nearly_normal(noise_key, gains.shape)
        model = model._replace(rewards=materialize(model.rewards + shift))
        form = form_of(shape, model, self.least_reach)
        dtype = model.rewards.dtype
        current = [table.strategy for table in state.tables]
        plans = form.plans(current, dtype)
        behaviors = _responses(form, current, [payoffs(plans) for payoffs in form.payoffs])
        responses = form.plans([behaviors[player][player] for player in (0, 1)], dtype)
        tables = _update(form, self.rule, state.tables, done, responses)
        return VCFRState(state.belief, tables, gain_state), behaviors


@record
class PosteriorSampler:
    """PSRL-CFR (Zhou, Li and Zhu): plan on one sampled game, explore where a second differs."""

    rule: Rule | None
    gain = None
    extra_names = ("disagreement",)

    def __call__(
        self, shape: Shape, state: VCFRState, done: Array, key: Array
    ) -> tuple[VCFRState, Behaviors]:
        first, second = (
            form_of(shape, posterior.sample(shape, state.belief, random.fold_in(key, i)))
            for i in (0, 1)
        )
        tables = _update(first, self.rule, state.tables, done)
        current = [table.strategy for table in tables]
        plans = first.plans(current, tables[0].average.dtype)
        sums = [
            table.extras["disagreement"] + second.payoffs[p](plans) - first.payoffs[p](plans)
            for p, table in enumerate(tables)
        ]
        tables = [
            table._replace(extras={"disagreement": sums[p]}) for p, table in enumerate(tables)
        ]
        return VCFRState(state.belief, tables, None), _responses(first, current, sums)


def _update(
    form: SequenceForm,
    rule: Rule | None,
    tables: list[Tables],
    done: Array,
    opponents: Sequence[Array] = (),
) -> list[Tables]:
    """One alternating iteration of a CFR rule, in self-play or against these plans."""
    if rule is None:
        return _fictitious_play(form, tables)

    def estimate(player: int, profile: Profile, extras: Extras) -> UtilityEstimate:
        return UtilityEstimate(form.payoffs[player](opponents or profile.plans), 0, extras)

    t = (done + 1).astype(tables[0].average.dtype)
    return iteration.iteration(form, estimate, rule, tables, current_plans(form, tables), t)[0]


def _fictitious_play(form: SequenceForm, tables: list[Tables]) -> list[Tables]:
    tables, dtype = list(tables), tables[0].average.dtype
    for player, treeplex in enumerate(form.treeplexes):
        plans = form.plans(average_strategies(form.treeplexes, tables), dtype)
        response = best_response_to(treeplex, form.payoffs[player](plans))
        average = tables[player].average + treeplex.realization_plan(response, dtype)
        tables[player] = tables[player]._replace(strategy=response, average=average)
    return tables


def _responses(
    form: SequenceForm, played: Sequence[Blocks], utilities: Sequence[Array]
) -> Behaviors:
    """Each player in turn makes the most of their [Q] utilities, while the other plays as usual."""
    first, second = map(best_response_to, form.treeplexes, utilities)
    return [[first, played[1]], [played[0], second]]
