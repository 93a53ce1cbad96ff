"""What a Deep CFR run holds, and its form in a checkpoint."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ospiel_ext.algorithms.deep_cfr.average import Average
from ospiel_ext.aliases import PyTree
from ospiel_ext.core import DeviceMesh
from ospiel_ext.networks import buffers
from ospiel_ext.networks.training import TrainState
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Ints


class PlayerNetwork(NamedTuple):
    """A network and what it is fitted to."""

    train_state: TrainState
    buffer: PyTree


class DeepCFRState(NamedTuple):
    """Each list has an entry for each player."""

    regrets: list[PlayerNetwork]
    snapshots: list[PyTree]  # of the regret networks; a checkpoint leaves them out
    policies: list[PlayerNetwork]  # empty without policy networks
    average: Average  # empty with them
    loss: float = 0.0

    @contextlib.contextmanager
    def draft(self) -> Iterator["DeepCFRState"]:
        """Yields a state whose lists may be changed, while this one keeps its networks.

        The buffers are too large to copy, so this one gets the draft's.
        """
        regrets, snapshots, policies = list(self.regrets), list(self.snapshots), list(self.policies)
        try:
            yield self._replace(regrets=regrets, snapshots=snapshots, policies=policies)
        finally:
            for old, new in (self.regrets, regrets), (self.policies, policies):
                old[:] = [a._replace(buffer=b.buffer) for a, b in zip(old, new, strict=True)]


def encode(state: DeepCFRState, mesh: DeviceMesh, orders: list[Ints]) -> dict[str, np.ndarray]:
    """Returns a checkpoint's arrays. `orders` has the `level_order` of each of the plans."""

    def held(own: PlayerNetwork) -> PlayerNetwork:
        is_reservoir = isinstance(own.buffer, buffers.Buffer)
        return own._replace(buffer=buffers.held(mesh, own.buffer)) if is_reservoir else own

    plans, members = state.average
    return parameters.encode(
        {
            "loss": np.float64(state.loss),
            "plans": [own[order] for own, order in zip(plans, orders, strict=True)],
            "regrets": list(map(held, state.regrets)),
            "policies": list(map(held, state.policies)),
            "weights": np.array([weight for weight, _ in members], np.float64),
            "members": parameters.stacked([params for _, params in members]),
        }
    )


def decode(
    saved: Archive, like: DeepCFRState, mesh: DeviceMesh, orders: list[Ints], capacity: int
) -> DeepCFRState:
    """Returns the state in a checkpoint, without snapshots. `capacity` is each reservoir's."""

    def network(path: str, like: PlayerNetwork) -> PlayerNetwork:
        if isinstance(like.buffer, buffers.Buffer):
            held = parameters.decode_buffer(saved, f"{path}/memory", like.buffer.items)
            buffer = buffers.restored(mesh, capacity, held)
        else:
            buffer = parameters.decode_at(saved, f"{path}/memory", like.buffer)
        state = parameters.decode_at(saved, f"{path}/learner", like.train_state)
        return PlayerNetwork(state, buffer)

    regrets = [network(f"regrets/{p}", own) for p, own in enumerate(like.regrets)]
    policies = [network(f"policies/{p}", own) for p, own in enumerate(like.policies)]
    weights, params = saved.array("weights", "f").tolist(), [x.train_state.params for x in regrets]
    members = parameters.unstacked(saved, "members", params, len(weights))
    shapes = [np.zeros(len(order)) for order in orders]
    stored = parameters.decode_at(saved, "plans", shapes, on_device=False)
    if min(weights, default=0) < 0 or any((own < 0).any() for own in stored):
        raise ValueError("its average has negative weights")
    plans = [np.zeros_like(own) for own in like.average.plans]
    for plan, order, values in zip(plans, orders, stored, strict=True):
        plan[order], plan[0] = values, values[0]
    average = Average(plans, list(zip(weights, members, strict=True)))
    return DeepCFRState(regrets, [], policies, average, float(saved.array("loss", "f", ())))
