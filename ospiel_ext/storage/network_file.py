"""A policy of networks as the contents of a file."""

from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.networks.model import NetworkConfig
from ospiel_ext.policies.network import NetworkPolicy
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive, plain


def encode(policy: Any) -> Archive:
    """Returns the contents for a `NetworkPolicy`."""
    design = {name: plain(value) for name, value in vars(policy.design).items()}
    header = {"game": str(policy.game), "representation": "networks", "design": design}
    arrays = {"weights": policy.weights, "members": parameters.stacked(policy.members)}
    return Archive(header, parameters.encode(arrays))


def decode(saved: Archive, game: pyspiel.Game, network: Any) -> NetworkPolicy:
    """Returns the policy. `network` is the user's own module, if it was trained with one."""
    design = dict(saved.header["design"])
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
    policy = NetworkPolicy(
        game, NetworkConfig.from_values(design, "a policy's design"), [], weights
    )
    like = [policy.shapes] * game.num_players()
    policy.members, policy.weights = (
        parameters.unstacked(saved, "members", like, len(weights)),
        weights,
    )
    return policy
