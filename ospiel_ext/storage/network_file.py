"""A policy of networks as the contents of a file."""

from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import single
from ospiel_ext.game_files.records import header_of
from ospiel_ext.games.capabilities import has_ranges
from ospiel_ext.networks.model import NetworkConfig
from ospiel_ext.networks.towers import TowerConfig, Towers
from ospiel_ext.policies.network import NetworkPolicy
from ospiel_ext.policies.towers import TowerPolicy
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, plain

_FILE_KEYS = {"head": "readout"}  # of the header's "design", where they are not the fields' names


def encode(policy: NetworkPolicy | TowerPolicy) -> Archive:
    """Returns the contents."""
    if isinstance(policy, TowerPolicy):
        header = {
            **header_of(policy.game),
            "representation": "towers",
            "design": vars(policy.config),
        }
        return Archive(header, parameters.encode({"towers": policy.params}))
    design = {_FILE_KEYS.get(name, name): plain(x) for name, x in vars(policy.config).items()}
    header = {**header_of(policy.game), "representation": "networks", "design": design}
    arrays = {"weights": policy.weights, "members": parameters.stacked(policy.members)}
    return Archive(header, parameters.encode(arrays))


def decode(saved: Archive, game: pyspiel.Game, network: Any) -> NetworkPolicy:
    """Returns the policy. `network` is the user's own module, if it was trained with one."""
    fields = {key: name for name, key in _FILE_KEYS.items()}
    design = {fields.get(key, key): value for key, value in saved.header["design"].items()}
    if isinstance(design["network"], dict) != (network is not None):
        raise errors.InvalidArgumentError(
            f"The policy's network is {design['network']}. Files hold no code, so pass "
            "load_policy(path, network=...) just if that is a module of your own."
        )
    if network is not None:
        design["network"] = network
    weights = saved.array("weights", "f")
    if weights.min() < 0 or not abs(weights.sum() - 1) < 1e-9:
        raise ValueError("its weights do not sum to 1")
    config = NetworkConfig.from_values(design, "a policy's design")
    policy = NetworkPolicy(game, config, [], weights)
    like = [policy.shapes] * game.num_players()
    policy.members = parameters.unstacked(saved, "members", like, len(weights))
    policy.weights = weights
    return policy


def decode_towers(saved: Archive, game: pyspiel.Game) -> TowerPolicy:
    """Returns the policy of a two-tower network."""
    config = TowerConfig.from_values(saved.header["design"], "a policy's design")
    if not has_ranges(game):
        raise ValueError("its game is not hold'em")
    with single():
        like = Towers(config, game.rules).shapes(game)
        return TowerPolicy(
            game, config, parameters.decode_at(saved, "towers", like, on_device=False)
        )
