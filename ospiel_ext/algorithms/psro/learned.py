"""PSRO with responses that PPO learns, and payoffs that are estimated from games.

From "A Unified Game-Theoretic Approach to Multiagent Reinforcement Learning" (Lanctot et al.).
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.mmd.algorithm import make_actor_critic
from ospiel_ext.algorithms.mmd.self_play import Learner, SelfPlay, new_learner
from ospiel_ext.algorithms.psro.meta_game import equilibrium
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import SINGLE_DEVICE, jit, random
from ospiel_ext.envs.host_cost import compiler_options
from ospiel_ext.games.units import typical_return
from ospiel_ext.networks.policy_gradient import ActorCritic
from ospiel_ext.networks.training import TrainState
from ospiel_ext.policies.network import mixture_of, must_stay_network
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.solving.algorithm import Algorithm, check_loss
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Floats

_NUM_OPPONENTS = 8  # in one batch of episodes, each of whom plays an equal part of it


class LearnedPopulations(NamedTuple):
    """The state of a run. The first member of each population plays uniformly."""

    members: list[list[Params]]  # for each iteration, each player's actor and critic
    payoffs: Floats  # [members, members] player 0's
    key: Array


class LearnedPSRO(Algorithm[LearnedPopulations]):
    """Adds to each population a network that is trained against the other's equilibrium."""

    is_traceable = False
    form = "with learned responses"

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        env = config.make_environment(self.game, self.compiled)
        self.config = config = config.for_game(self.game, env)
        actor, critic, trainer = make_actor_critic(self.game, env, config)
        trainer = dataclasses.replace(trainer, mesh=SINGLE_DEVICE)
        self._self_play = SelfPlay(
            env,
            ActorCritic(actor, critic, trainer, config.clip, config.entropy_weight),
            unit=typical_return(self.game),
            gae_lambda=config.gae_lambda,
            num_games=-(-config.batch_size // _NUM_OPPONENTS),
        )

    def init(self, key: Array) -> LearnedPopulations:
        keys = (functools.partial(random.hashed, key, 0, player) for player in (0, 1))
        first = list(map(self._self_play.method.initial_params, keys))
        return self._with_members(LearnedPopulations([], np.zeros((0, 0)), key), first)[0]

    def step(self, state: LearnedPopulations, t: Numeric) -> tuple[LearnedPopulations, int]:
        weights = equilibrium(state.payoffs)
        results = [self._response(state, player, weights[1 - player], t) for player in (0, 1)]
        responses, touched = zip(*results, strict=True)
        state, more = self._with_members(state, list(responses))
        return state, sum(touched) + more

    def advance(self, state: LearnedPopulations, done: int, count: int) -> tuple[Any, Numeric]:
        if count == 0:  # Compiling must not count as the first iteration's time.
            self._response(state, 0, np.ones(1), 0, num_batches=1)
            self._response(state, 1, np.ones(1), 0, num_batches=1)
        return super().advance(state, done, count)

    def policy(self, state: LearnedPopulations) -> Policy:
        # Each player draws a member by their own weights. Cutting [0, 1] at both players' running
        # totals gives pairs of members, whose mixture plays each seat in the same way.
        totals = [np.cumsum(weights) for weights in equilibrium(state.payoffs)]
        cuts = np.unique(np.round([0, *totals[0], *totals[1]], 12))
        pairs = np.transpose([x.searchsorted((cuts[:-1] + cuts[1:]) / 2) for x in totals])
        actors = [[state.members[i][p]["actor"] for p, i in enumerate(pair)] for pair in pairs]
        config = self._self_play.method.actor.config
        mixture = mixture_of(self.game, config, actors, np.diff(cuts))
        if self.compiled is None or must_stay_network(self.game, self.compiled):
            return mixture
        return proportional_policy(self.compiled, tabulate(self.compiled, mixture))

    def episodes(self, iteration: int) -> int:
        batches = 2 * iteration * self.config.response_batches
        batches += ((iteration + 1) ** 2 - 1) * self.config.payoff_batches
        return batches * _NUM_OPPONENTS * self._self_play.num_games

    def encode(self, state: LearnedPopulations) -> Contents:
        members = parameters.stacked(state.members)
        return parameters.encode({"members": members, "payoffs": state.payoffs})

    def decode(self, saved: Archive, key: Array) -> LearnedPopulations:
        count = len(saved.arrays["payoffs"])
        method = self._self_play.method
        like = [{"actor": method.actor.shapes(), "critic": method.critic.shapes()}] * 2
        members = jax.device_put(parameters.unstacked(saved, "members", like, count))
        return LearnedPopulations(members, saved.array("payoffs", "f", (count, count)), key)

    def _response(
        self,
        state: LearnedPopulations,
        player: int,
        weights: Floats,
        t: Numeric,
        num_batches: int | None = None,
    ) -> tuple[Params, int]:
        """Trains a player's response to the other's mixture, and counts the nodes touched."""
        self_play = self._self_play
        method = self_play.method
        num_batches = num_batches or self.config.response_batches
        first = method.initial_params(functools.partial(random.hashed, state.key, t, player))
        learner = new_learner(method.trainer, first)
        rng = np.random.default_rng(random.hashed(state.key, t, player))
        touched = 0
        for number in range(num_batches):
            points = (rng.random() + np.arange(_NUM_OPPONENTS)) / _NUM_OPPONENTS
            drawn = np.cumsum(weights)[:-1].searchsorted(points, "right")
            opponents = [state.members[index][1 - player] for index in drawn]
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            share_left = np.float32(1 - number / num_batches)
            with self_play.env.running():
                learner, count = _improve(self_play, learner, opponents, key, share_left, player)
                touched += int(count)
            check_loss(learner.loss, f"player {player}'s response", t)
        return learner.train_state.params, touched

    def _with_members(
        self, state: LearnedPopulations, new: list[Params]
    ) -> tuple[LearnedPopulations, int]:
        """Adds a member for each player, and estimates their payoffs against all the others."""
        members = [*state.members, new]
        last = len(state.members)
        payoffs = np.pad(state.payoffs, (0, 1))
        count = self.config.payoff_batches * _NUM_OPPONENTS
        # All pairs get the same random numbers, so the differences between them are less noisy.
        key = random.hashed(state.key, 0)
        touched = 0
        for row, column in np.ndindex(payoffs.shape):
            if last not in (row, column):
                continue
            with self._self_play.env.running():
                pair = [members[row][0], members[column][1]]
                payoffs[row, column], nodes = _payoff(self._self_play, pair, key, count)
                touched += int(nodes)
        return LearnedPopulations(members, payoffs, state.key), touched


def _seated(params: Params) -> Learner:
    """Returns a member in the form that `SelfPlay.play` takes."""
    return Learner(TrainState(params, ()), params["actor"], jnp.zeros(()))


@functools.partial(
    jit, static_argnums=5, cpu_options=lambda play, *_: compiler_options(play.env, trains=True)
)
def _improve(
    self_play: SelfPlay,
    learner: Learner,
    opponents: list[Params],
    key: Array,
    share_left: Array,
    player: int,
) -> tuple[Learner, Array]:
    """Plays a batch against the opponents, and learns from it. The rate and the bonus fall to 0."""

    def play(numbered: tuple[Array, Params]) -> PyTree:
        number, opponent = numbered
        seats = [learner, _seated(opponent)]
        return self_play.play(seats[:: 1 - 2 * player], random.fold_in(key, number), t=1)

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *opponents)
    parts = jax.lax.map(play, (jnp.arange(len(opponents)), stacked))
    moves = jax.tree.map(lambda x: jnp.concatenate(x, axis=1), parts[:3])
    episodes = parts._make([*moves, jnp.concatenate(parts.returns), parts.touched_nodes.sum()])
    method = self_play.method.slowed(1 / share_left)
    method = dataclasses.replace(method, entropy_weight=method.entropy_weight * share_left**2)
    annealed = dataclasses.replace(self_play, method=method)
    learner = annealed.learn(learner, episodes, player, random.fold_in(key, len(opponents)), 0)
    return learner, episodes.touched_nodes


@functools.partial(jit, cpu_options=lambda play, *_: compiler_options(play.env, trains=False))
def _payoff(
    self_play: SelfPlay, pair: list[Params], key: Array, count: Array
) -> tuple[Array, Array]:
    """Returns player 0's mean return over so many parts of a batch, and the nodes touched."""

    def add(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        episodes = self_play.play(list(map(_seated, pair)), random.fold_in(key, number), t=1)
        return sums[0] + episodes.returns[:, 0].mean() / count, sums[1] + episodes.touched_nodes

    return jax.lax.fori_loop(0, count, add, (jnp.zeros(()), jnp.zeros((), jnp.int32)))
