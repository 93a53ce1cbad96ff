"""What a Deep CFR run holds, and its form in a checkpoint."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from ospiel_ext.algorithms.deep_cfr.average import Average
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import DeviceMesh, stored_as
from ospiel_ext.networks import buffers
from ospiel_ext.networks.training import TrainState
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Ints

# The lists of networks in a state. These are also their keys in a checkpoint.
_KINDS = ("regrets", "policies", "predictions", "values")


@stored_as("learner", "memory")
class PlayerNetwork(NamedTuple):
    """A network, and the samples that it is fitted to."""

    train_state: TrainState
    buffer: PyTree


class DeepCFRState(NamedTuple):
    """The state of a run. Each list has an entry for each player."""

    key: Array
    regrets: list[PlayerNetwork]
    snapshots: list[PyTree]  # what the regret networks play; a checkpoint leaves them out
    policies: list[PlayerNetwork]  # empty if the average is a mixture
    average: Average  # empty if there are policy networks
    loss: Numeric = 0.0
    predictions: Sequence[PlayerNetwork] = ()  # of the next regrets, in predictive CFR
    values: Sequence[PlayerNetwork] = ()  # none, or one network of histories for all players

    def playing(self) -> list[Params]:
        """Returns the parameters that define each player's current strategy."""
        sums = params_of(self.regrets)
        if not self.predictions:
            return sums
        return [list(pair) for pair in zip(sums, params_of(self.predictions), strict=True)]

    @contextlib.contextmanager
    def draft(self) -> Iterator["DeepCFRState"]:
        """Yields a state whose lists may be changed, while this state keeps its networks.

        The buffers are too large to copy, and are donated to the compiled programs. So afterwards
        this state is given the draft's buffers, and is still usable if the draft has failed.
        """
        lists: PyTree = {kind: list(getattr(self, kind)) for kind in _KINDS}
        try:
            yield self._replace(snapshots=list(self.snapshots), **lists)
        finally:
            for kind, drafted in lists.items():
                networks = getattr(self, kind)
                for i, network in enumerate(networks):
                    networks[i] = network._replace(buffer=drafted[i].buffer)


def params_of(networks: Sequence[PlayerNetwork]) -> list[Params]:
    """Returns each network's parameters."""
    return [network.train_state.params for network in networks]


def encode(state: DeepCFRState, mesh: DeviceMesh, orders: list[Ints]) -> dict[str, np.ndarray]:
    """Returns a checkpoint's arrays. `orders` has the `level_order` of each of the plans."""

    def with_only_held_items(network: PlayerNetwork) -> PlayerNetwork:
        if not isinstance(network.buffer, buffers.Buffer):
            return network
        return network._replace(buffer=buffers.held(mesh, network.buffer))

    plans, members = state.average
    return parameters.encode(
        {
            "loss": np.float64(state.loss),
            "plans": [plan[order] for plan, order in zip(plans, orders, strict=True)],
            **{kind: list(map(with_only_held_items, getattr(state, kind))) for kind in _KINDS},
            "weights": np.array([weight for weight, _ in members], np.float64),
            "members": parameters.stacked([params for _, params in members]),
        }
    )


def decode(
    saved: Archive,
    like: DeepCFRState,
    mesh: DeviceMesh,
    orders: list[Ints],
    capacities: Mapping[str, int],
) -> DeepCFRState:
    """Returns the state in a checkpoint, without snapshots. `capacities` are by kind of network."""

    def network(kind: str, i: int, first: PlayerNetwork) -> PlayerNetwork:
        path = f"{kind}/{i}"
        if isinstance(first.buffer, buffers.Buffer):
            held = parameters.decode_buffer(saved, f"{path}/memory", first.buffer.items)
            buffer = buffers.restored(mesh, capacities[kind], held)
        else:
            buffer = parameters.decode_at(saved, f"{path}/memory", first.buffer)
        train_state = parameters.decode_at(saved, f"{path}/learner", first.train_state)
        return PlayerNetwork(train_state, buffer)

    lists: PyTree = {
        kind: [network(kind, i, first) for i, first in enumerate(getattr(like, kind))]
        for kind in _KINDS
    }
    weights = saved.array("weights", "f").tolist()
    members = parameters.unstacked(saved, "members", like.playing(), len(weights))
    shapes = [np.zeros(len(order)) for order in orders]
    stored_plans = parameters.decode_at(saved, "plans", shapes, on_device=False)
    if min(weights, default=0) < 0 or any((plan < 0).any() for plan in stored_plans):
        raise ValueError("its average has negative weights")
    plans = [np.zeros_like(plan) for plan in like.average.plans]
    for plan, order, values in zip(plans, orders, stored_plans, strict=True):
        plan[order] = values
        plan[0] = values[0]  # Padding has index 0 too, and has just overwritten the empty sequence.
    average = Average(plans, list(zip(weights, members, strict=True)))
    loss = float(saved.array("loss", "f", ()))
    return DeepCFRState(like.key, snapshots=[], average=average, loss=loss, **lists)
