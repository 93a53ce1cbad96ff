"""A policy of networks as the contents of a file."""

from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.networks.model import NetworkConfig
from ospiel_ext.policies.network import NetworkPolicy
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, plain

_FILE_KEYS = {"head": "readout"}  # of the header's "design", where they are not the fields' names


def encode(policy: NetworkPolicy) -> Archive:
    """Returns the contents for a `NetworkPolicy`."""
    design = {_FILE_KEYS.get(name, name): plain(x) for name, x in vars(policy.config).items()}
    header = {"game": str(policy.game), "representation": "networks", "design": design}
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
