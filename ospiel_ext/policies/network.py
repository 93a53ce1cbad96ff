"""The policies that networks play: one network for each player, or a mixture of such sets."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors, registry
from ospiel_ext.aliases import Params
from ospiel_ext.core import jit, single
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.game_files.records import header_of
from ospiel_ext.games.forms import forms_of
from ospiel_ext.networks.model import Model, NetworkConfig, make_model
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import Batch, batch_rows, batch_size, batches_of, padded_blocks
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, plain
from ospiel_ext.trees.compiled import CompiledGame

BLOCK_SIZES = (32, 512)  # Decisions are read in blocks of these sizes, each with its own program.
_LEAST_PROBABILITY = 1e-9  # After a move that no member makes, the nearest members play on.
# The key of each field of `NetworkConfig` in the "design" of a file's header.
_FILE_KEYS = {
    "network": "network",
    "width": "width",
    "num_layers": "num_layers",
    "leak": "leak",
    "encoding": "encoding",
    "hand_strength": "hand_strength",
    "head": "readout",
    "sizes": "sizes",
    "num_components": "num_components",
    "num_cells": "num_cells",
}


class PaddedDecisions(NamedTuple):
    """A batch as a network reads it."""

    blocks: list[Decision]
    size: int  # the number of decisions, without the padding


class NetworkReader:
    """Runs one kind of network on a game's batches, with any parameters."""

    def __init__(self, game: pyspiel.Game, config: NetworkConfig) -> None:
        self._batches = batches_of(game)
        with single():
            self.host_env = make_environment(
                game,
                sized=config.sizes is not None,
                encoding=config.encoding,
                hand_strength=config.hand_strength,
            )
            self.model = make_model(config, game, self.host_env)
            self.shapes = self.model.shapes()

    @functools.cached_property
    def env(self) -> JaxEnvironment:
        """The environment on a device. Only loading or saving a policy starts no device."""
        with single():
            return jax.device_put(self.host_env)

    def decisions(self, batch: Batch, sizes: Sequence[int] = BLOCK_SIZES) -> PaddedDecisions:
        """Returns the network's inputs for a batch."""
        arrays = self._batches.to_arrays(self.env, batch)
        with single():
            blocks = [
                self._batches.decisions(self.env, batch_rows(arrays, rows))
                for rows in padded_blocks(batch_size(batch), sizes)
            ]
        return PaddedDecisions(blocks, batch_size(batch))

    def probabilities(self, params: Params, decisions: PaddedDecisions) -> np.ndarray:
        """Returns [n, distinct actions] the play of the network with these parameters."""
        with single():
            answers = [_probabilities(self.model, params, block) for block in decisions.blocks]
        nothing = np.zeros((0, self.model.num_actions))
        return np.concatenate([nothing, *answers])[: decisions.size]


class NetworkPolicy(JointPolicy):
    """A network for each player."""

    is_network = True

    def __init__(
        self,
        game: pyspiel.Game,
        config: NetworkConfig,
        params: Sequence[Params],
        reader: NetworkReader | None = None,
    ) -> None:
        """`params` has each player's parameters. Policies of one kind may share a `reader`."""
        super().__init__(game)
        self.config = config
        self.params = list(params)
        self.reader = reader or NetworkReader(game, config)

    @functools.cached_property
    def device_params(self) -> list[Params]:
        """Each player's parameters, on a device."""
        with single():
            return jax.device_put(self.params)

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        table = self.reader.probabilities(self.device_params[player], self.reader.decisions(batch))
        return table / table.sum(axis=1, keepdims=True)

    def _archive(self) -> Archive:
        return _archive_of([self], self.weights)

    def _arguments(self) -> tuple[Any, ...]:
        return self.config, self.params


class NetworkMixture(JointPolicy):
    """Draws one of several `NetworkPolicy` members for a whole game, as Single Deep CFR does.

    At one decision, a member therefore counts by its weight times its own probability of the
    player's moves so far. A plain mean of the members would be another strategy.
    """

    is_network = True

    def __init__(
        self, game: pyspiel.Game, members: Sequence[NetworkPolicy], weights: np.ndarray
    ) -> None:
        """The members must be networks of one kind, and the weights must sum to 1."""
        super().__init__(game)
        self.members = list(members)
        self.weights = weights

    def restricted(self, members: Sequence[int]) -> JointPolicy:
        if len(members) == 1:
            return self.members[members[0]]
        even = np.full(len(members), 1 / len(members))
        return NetworkMixture(self.game, [self.members[i] for i in members], even)

    def probabilities(self, batch: Batch, player: int) -> np.ndarray:
        reader = self.members[0].reader
        rows, earlier_batch, actions = batches_of(self.game).earlier_decisions(batch, player)
        now = reader.decisions(batch)
        earlier = reader.decisions(earlier_batch)
        # Reach is kept in logarithms, since in a long game it is too small for a float. The true
        # sum so far is `total` times exp(`scale`).
        total = np.zeros((now.size, 1))
        scale = np.full(now.size, -np.inf)
        for weight, member in zip(self.weights, self.members, strict=True):
            params = member.device_params[player]
            chances = reader.probabilities(params, earlier)[np.arange(len(rows)), actions]
            reach = np.bincount(rows, np.log(np.maximum(chances, _LEAST_PROBABILITY)), now.size)
            larger = np.maximum(scale, reach)
            share = weight * np.exp(reach - larger)[:, None] * reader.probabilities(params, now)
            total = total * np.exp(scale - larger)[:, None] + share
            scale = larger
        return total / total.sum(axis=1, keepdims=True)

    def _archive(self) -> Archive:
        return _archive_of(self.members, self.weights)

    def __reduce__(self) -> tuple[Any, ...]:
        _, (game, *_) = super().__reduce__()
        params = jax.device_get([member.params for member in self.members])
        return mixture_of, (game, self.members[0].config, params, self.weights)


def mixture_of(
    game: pyspiel.Game,
    config: NetworkConfig,
    members: Sequence[Sequence[Params]],
    weights: np.ndarray,
    reader: NetworkReader | None = None,
) -> JointPolicy:
    """Returns the mixture of sets of each player's parameters, by weights that sum to 1."""
    reader = reader or NetworkReader(game, config)
    policies = [NetworkPolicy(game, config, params, reader) for params in members]
    return policies[0] if len(policies) == 1 else NetworkMixture(game, policies, weights)


def read_networks(saved: Archive, game: pyspiel.Game, network: Any = None) -> JointPolicy:
    """Returns the policy in a file. `network` is the user's own module, if it has one."""
    fields = {key: field for field, key in _FILE_KEYS.items()}
    design = {fields.get(key, key): value for key, value in saved.header["design"].items()}
    if isinstance(design["network"], dict) != (network is not None):
        raise errors.InvalidArgumentError(
            f"The policy's network is {design['network']}. Files hold no code, so pass "
            "load_policy(path, network=...) if and only if that is a module of your own."
        )
    if network is not None:
        design["network"] = network
    elif design["network"] not in registry.NETWORKS.names():
        raise errors.FileError(
            f"The policy's network, {design['network']!r}, is not registered. Files hold no code, "
            "so first import the module that registers it; the command has --import_module."
        )
    weights = saved.array("weights", "f")
    if weights.min() < 0 or not abs(weights.sum() - 1) < 1e-9:
        raise ValueError("its weights do not sum to 1")
    config = NetworkConfig.from_values(design, "a policy's design")
    reader = NetworkReader(game, config)
    like = [reader.shapes] * game.num_players()
    members = parameters.unstacked(saved, "members", like, len(weights))
    return mixture_of(game, config, members, weights, reader)


def must_stay_network(game: pyspiel.Game, compiled: CompiledGame | None) -> bool:
    """Returns whether a table would lose anything: states not enumerated, or bets off the menu."""
    return compiled is None or forms_of(game).is_abstraction


def policy_of(
    game: pyspiel.Game,
    compiled: CompiledGame | None,
    model: Model,
    env: JaxEnvironment,
    params: Sequence[Params],
) -> JointPolicy:
    """Returns the play of each player's network: as a table, unless that would lose anything."""
    if compiled is None or must_stay_network(game, compiled):
        return NetworkPolicy(game, model.config, params)
    with single():
        tables = [_table(model, *of_player) for of_player in zip(env.tables, params, strict=True)]
    return proportional_policy(compiled, compiled.to_pairs(tables))


def _archive_of(members: Sequence[NetworkPolicy], weights: np.ndarray) -> Archive:
    first = members[0]
    design = {key: plain(getattr(first.config, field)) for field, key in _FILE_KEYS.items()}
    header = {**header_of(first.game), "representation": "networks", "design": design}
    stacked = parameters.stacked([member.params for member in members])
    return Archive(header, parameters.encode({"weights": weights, "members": stacked}))


@jit
def _table(model: Model, table: InformationTable, params: Params) -> Array:
    return table.to_sequences(_probabilities(model, params, table.decisions))


@jit
def _probabilities(model: Model, params: Params, decision: Decision) -> Array:
    return model.probabilities(model.policy(params, decision), decision)
