"""A network together with the way in which its outputs become play."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import limits, random
from ospiel_ext.core.arrays import sum_columns, compact, max_columns, materialize, take, take_all
from ospiel_ext.core.options import Options, option, options
from ospiel_ext.envs import encodings
from ospiel_ext.envs.environment import Environment, Decision, Observation
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.networks import mixtures, modules
from ospiel_ext.networks.mixtures import Mixture

_BLOCK = 128  # the decisions that one player's network reads at a time


@options
class NetworkConfig(Options):
    """All that it takes to make a model again. A policy file holds it."""

    network: str | Any = option(
        "mlp", "The body.", choices=("mlp", "paper_mlp", "cards", "lstm", "paper_lstm")
    )
    width: int = option(64, "The units in each layer.", low=1, high=4096)
    num_layers: int = option(2, "The depth.", low=1, high=32)
    leak: float = option(0.1, "The activation's slope below 0.", low=0, high=1)
    encoding: str = option("game", "The inputs, outside hold'em.", choices=encodings.NAMES)
    hand_strength: bool = option(True, "Whether hold'em's inputs have the hand's percentile.")
    head: str = option(
        "softmax",
        "The outputs are regrets in units of the stakes, shares of regret, logits or values.",
        choices=("regrets", "shares", "softmax", "greedy"),
    )
    sizes: str | None = option(
        None, "What the further outputs for a sized action are.", choices=("advantages", "density")
    )
    num_components: int = option(10, "The Gaussians in the mixture of sizes.", low=3, high=100)


class PolicyOutput(NamedTuple):
    """How a batch of decisions is played."""

    choices: jax.Array  # [B, choices] probabilities
    sizes: Mixture | None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Model:
    """Pure functions of a network's parameters."""

    design: NetworkConfig
    network: modules.Headed
    num_actions: int  # the game's distinct ones
    num_choices: int
    num_inputs: int

    def shapes(self) -> Any:
        """Returns the shapes of the parameters."""
        return jax.eval_shape(_initialized, self, random.key(0))

    def initial_params(self, key: np.ndarray) -> Any:
        """Returns random parameters, whose outputs are all 0."""
        if not isinstance(self.network.body, modules.MLP | modules.CardBackbone):
            return _initialized(self, key)
        rng = np.random.default_rng(key)  # Compiling Flax's initialisers would take seconds.

        def drawn(path: Any, like: Any) -> np.ndarray:
            is_random = like.ndim == 2 and path[-2].key != "head"
            return is_random * rng.standard_normal(like.shape, np.float32) / len(like) ** 0.5

        return jax.device_put(jax.tree.map_with_path(drawn, self.shapes()))

    def outputs(self, params: Any, inputs: jax.Array) -> jax.Array:
        """Returns [B, outputs]: one for each choice, then those for the sizes."""
        result: Any = self.network.apply(params, self.network.first_carry(inputs), inputs)
        return result[1]

    def play(self, outputs: jax.Array, decision: Decision) -> PolicyOutput:
        """Returns the play. Regret matching takes the best choice if none is positive."""
        legal, head = decision.legal, self.design.head
        values, rest = jnp.split(outputs, [legal.shape[1]], axis=1)
        values = jnp.where(
            legal, values * decision.regret_scale if head == "regrets" else values, -1e30
        )
        best = max_columns(values)
        if head == "softmax":
            weights = jnp.exp(values - best)
        else:
            matched = (best > 0) & (head != "greedy")
            weights = jnp.where(matched, jax.nn.relu(values), values == best)
        sizes = None
        if self.design.sizes == "advantages":
            sizes = mixtures.from_advantages(rest)
        elif self.design.sizes == "density":
            sizes = mixtures.from_parameters(rest)
        return PolicyOutput(materialize(weights / sum_columns(weights)), sizes)

    def plays(self, params: Any, decision: Decision) -> PolicyOutput:
        """Returns the play of a network."""
        return self.play(self.outputs(params, decision.inputs), decision)

    def probabilities(self, play: PolicyOutput, decision: Decision) -> jax.Array:
        """Returns [B, distinct actions] the probability of each OpenSpiel action."""
        choices, sizes = play
        if sizes is not None:
            each = mixtures.amount_probabilities(
                sizes, decision.low, decision.high, self.num_actions
            )
            return (choices[:, -1:] * each).at[:, : choices.shape[1] - 1].add(choices[:, :-1])
        if decision.actions is None:
            return choices
        zeros = jnp.zeros((len(choices), self.num_actions), choices.dtype)
        return zeros.at[jnp.arange(len(choices))[:, None], decision.actions].add(choices)

    def read_as(self, head: str) -> "Model":
        """Returns the same network with another readout."""
        return dataclasses.replace(self, design=dataclasses.replace(self.design, head=head))


def example_observation(env: Environment) -> Observation:
    """Returns the shapes of one sight."""
    key, games = random.key(0), jnp.zeros(1, jnp.int32)
    return jax.eval_shape(lambda env: env.observe(env.reset(key, games)), env)


def make_model(design: NetworkConfig, game: pyspiel.Game, env: Environment) -> Model:
    """Returns the model of a design."""
    is_holdem = isinstance(game, Holdem)
    if design.network == "cards" and not is_holdem:
        raise errors.InvalidArgumentError(
            f"network=cards is for python_preflop_nlhe and python_flop_nlhe, not {game}. Use mlp."
        )
    groups = game.rules.num_rounds if is_holdem else 0
    body = modules.body(design.network, design.width, design.num_layers, groups, design.leak)
    decision = jax.eval_shape(
        lambda a, observation: a.decision(observation, 0), env, example_observation(env)
    )
    count = design.num_components
    further = {None: 0, "advantages": mixtures.num_advantages(count), "density": 3 * count}[
        design.sizes
    ]
    network = modules.Headed(body, decision.legal.shape[1] + further)
    sizes = game.num_distinct_actions(), decision.legal.shape[1], decision.inputs.shape[1]
    model = Model(design, network, *sizes)
    limits.check_memory(20 * limits.size_of(model.shapes()), "This network", "Make it smaller.")
    return model


@functools.partial(jax.jit, static_argnames="player")
def all_plays(model: Model, env: Environment, params: Any, player: int) -> PolicyOutput:
    """Returns the play at all of a player's rows in a listed game."""
    assert env.rows is not None
    return model.plays(params, env.rows[player].decisions)


def outputs_by_player(
    model: Model,
    env: Environment,
    params: Sequence[Any],
    observation: Observation,
    current_player: jax.Array,
) -> jax.Array:
    """Returns [B, outputs] from each mover's own network; 0 where `mover` is negative.

    Each network reads only its own lanes, in blocks, so ended games cost nothing.
    """
    size = len(current_player)
    block = min(_BLOCK, size)

    def fill(results: jax.Array, player: int) -> jax.Array:
        lanes, count = compact(current_player[None] == player, size + block)

        def read(i: jax.Array, results: jax.Array) -> jax.Array:
            places = i * block + jnp.arange(block)
            chosen = take(lanes, places)
            inputs = env.decision(take_all(observation, chosen), player).inputs
            outputs = model.outputs(params[player], inputs)
            return results.at[jnp.where(places < count, chosen, size)].set(outputs, mode="drop")

        return jax.lax.fori_loop(0, -(-count // block), read, results)

    zeros = jnp.zeros((size, model.network.num_outputs))
    return functools.reduce(fill, range(len(params)), zeros)


@jax.jit
def _initialized(model: Model, key: jax.Array) -> Any:
    inputs = jnp.zeros((1, model.num_inputs))
    return model.network.init(random.flax_key(key), model.network.first_carry(inputs), inputs)
