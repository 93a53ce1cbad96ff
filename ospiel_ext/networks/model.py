"""A network together with the way in which its outputs become play."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import registry
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import fill_where, hardware, jit, limits
from ospiel_ext.core.arrays import materialize, max_columns, sum_columns, take_all, where_all
from ospiel_ext.core.regret_matching import positive_or_best
from ospiel_ext.envs import encodings
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import JaxEnvironment, Observation, example_observation
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.networks import initialization, mixtures, modules
from ospiel_ext.networks.mixtures import Mixture
from ospiel_ext.options import Options, option, options


@options
class NetworkConfig(Options):
    """What is needed to build a model again. A policy file holds it."""

    network: str | Any = option("mlp", "The body.", choices=registry.NETWORKS.names)
    width: int = option(64, "The units in each layer.", low=1, high=4096)
    num_layers: int = option(2, "The depth.", low=1, high=32)
    leak: float = option(0.1, "The activation's slope below 0.", low=0, high=1)
    encoding: str = option("game", "The inputs, outside hold'em.", choices=encodings.NAMES)
    hand_strength: bool = option(True, "Whether hold'em's inputs have the hand's percentile.")
    head: str = option(
        "softmax",
        "The outputs are regrets in units of their scale, shares of regret, logits or values. "
        "Predicted regrets are one network's positive regrets plus a second network's.",
        choices=("regrets", "shares", "softmax", "greedy", "predicted"),
    )
    sizes: str | None = option(
        None, "What the further outputs for a sized action are.", choices=("advantages", "density")
    )
    num_components: int = option(10, "The Gaussians in the mixture of sizes.", low=3, high=100)
    num_cells: int = option(mixtures.CELLS, "The advantages of each inner Gaussian.", low=1)


class PolicyOutput(NamedTuple):
    """How a batch of decisions is played."""

    choices: Array  # [B, choices] probabilities
    sizes: Mixture | None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Model:
    """Pure functions of a network's parameters."""

    config: NetworkConfig
    network: modules.Headed
    num_actions: int  # the game's distinct ones
    num_choices: int
    num_inputs: int

    def shapes(self) -> Params:
        """Returns the shapes of the parameters."""
        one = initialization.shapes(self.network, self.num_inputs)
        return [one, one] if self.config.head == "predicted" else one

    def initial_params(self, key: np.ndarray) -> Params:
        """Returns random parameters, whose outputs are all 0."""
        return jax.device_put(initialization.initial_params(self.network, self.num_inputs, key))

    def outputs(self, params: Params, inputs: Array) -> Array:
        """Returns [B, outputs]: an output for each choice, and then those for the bet sizes."""
        if self.config.head == "predicted":
            sums, latest = (self.with_head("regrets").outputs(part, inputs) for part in params)
            return jax.nn.relu(sums) + latest
        result: PyTree = self.network.apply(params, self.network.first_carry(inputs), inputs)
        return result[1]

    def policy_output(self, outputs: Array, decision: Decision) -> PolicyOutput:
        """Converts a network's [B, outputs] into a strategy."""
        legal = decision.legal
        head = self.config.head
        values, rest = jnp.split(outputs, [legal.shape[1]], axis=1)
        values = values * decision.regret_scale if head in ("regrets", "predicted") else values
        values = jnp.where(legal, values, -1e30)
        if head == "softmax":
            weights = jnp.exp(values - max_columns(values))
        elif head == "greedy":
            weights = (values == max_columns(values)).astype(values.dtype)
        else:
            weights = positive_or_best(values)
        sizes = None
        if self.config.sizes == "advantages":
            sizes = mixtures.from_advantages(rest, self.config.num_cells)
        elif self.config.sizes == "density":
            sizes = mixtures.from_parameters(rest)
        return PolicyOutput(materialize(weights / sum_columns(weights)), sizes)

    def policy(self, params: Params, decision: Decision) -> PolicyOutput:
        """Returns the play of a network."""
        return self.policy_output(self.outputs(params, decision.inputs), decision)

    def probabilities(self, play: PolicyOutput, decision: Decision) -> Array:
        """Returns [B, distinct actions] the probability of each OpenSpiel action."""
        choices, sizes = play
        if sizes is not None:
            ends = decision.low, decision.high
            each = mixtures.amount_probabilities(sizes, *ends, self.num_actions)
            return (choices[:, -1:] * each).at[:, : choices.shape[1] - 1].add(choices[:, :-1])
        if decision.actions is None:
            return choices
        zeros = jnp.zeros((len(choices), self.num_actions), choices.dtype)
        actions = jnp.where(decision.legal, decision.actions, self.num_actions)
        return zeros.at[jnp.arange(len(choices))[:, None], actions].add(choices, mode="drop")

    def with_head(self, head: str) -> "Model":
        """Returns the same network with another head."""
        return dataclasses.replace(self, config=dataclasses.replace(self.config, head=head))

    def of_values(self, num_outputs: int, num_inputs: int | None = None) -> "Model":
        """Returns a value network of the same size. With other inputs it is a plain MLP."""
        config = self.config
        body = self.network.body
        if num_inputs is not None:
            body = modules.MLP(config.width, config.num_layers, config.leak)
        network = modules.Headed(body, num_outputs)
        num_inputs = num_inputs or self.num_inputs
        return dataclasses.replace(self.with_head("greedy"), network=network, num_inputs=num_inputs)


def make_model(config: NetworkConfig, game: pyspiel.Game, env: JaxEnvironment) -> Model:
    """Returns the model that a configuration describes."""
    body = modules.body(
        config.network, width=config.width, num_layers=config.num_layers, leak=config.leak, env=env
    )
    decision = jax.eval_shape(
        lambda a, observation: a.decision(observation, 0), env, example_observation(env)
    )
    count = config.num_components
    num_advantages = mixtures.num_advantages(count, config.num_cells)
    further = {None: 0, "advantages": num_advantages, "density": 3 * count}
    network = modules.Headed(body, decision.legal.shape[1] + further[config.sizes])
    sizes = game.num_distinct_actions(), decision.legal.shape[1], decision.inputs.shape[1]
    model = Model(config, network, *sizes)
    limits.check_memory(20 * limits.size_of(model.shapes()), "This network", "Make it smaller.")
    return model


@jit
def table_policy(model: Model, table: InformationTable, params: Params) -> PolicyOutput:
    """Returns the play at all of a player's information states."""
    return model.policy(params, table.decisions)


def decision_of(env: JaxEnvironment, observation: Observation, acting: Array) -> Decision:
    """Returns the decisions of [B] players, without their inputs."""
    decision = env.decision(observation, 0)._replace(inputs=None)
    for player in range(1, len(env.tables)):
        of_player = env.decision(observation, player)._replace(inputs=None)
        decision = where_all(acting == player, of_player, decision)
    return decision


def outputs_by_player(
    model: Model,
    env: JaxEnvironment,
    params: Sequence[Params],
    observation: Observation,
    acting: Array,
    block_size: int | None = None,
) -> Array:
    """Returns [B, outputs], each row from its acting player's network, or 0 if nobody acts.

    Each network reads only its player's rows, in blocks, so games that have ended cost nothing.
    If one block holds the whole batch, each network reads all of it. The default `block_size` is
    the hardware's.
    """
    size = len(acting)
    block = min(block_size or hardware.current().block_size or size, size)

    def fill(results: Array, player: int) -> Array:
        if block == size:
            outputs = model.outputs(params[player], env.decision(observation, player).inputs)
            return jnp.where(acting[:, None] == player, outputs, results)

        def read(lanes: Array, _: Array) -> Array:
            inputs = env.decision(take_all(observation, lanes), player).inputs
            return model.outputs(params[player], inputs)

        return fill_where(acting == player, read, results, block)

    zeros = jnp.zeros((size, model.network.num_outputs))
    return functools.reduce(fill, range(len(params)), zeros)
