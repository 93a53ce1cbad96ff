"""What a Deep CFR run holds, and its form in a checkpoint."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ospiel_ext.algorithms.deep_cfr.average import Average
from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import DeviceMesh
from ospiel_ext.networks import buffers
from ospiel_ext.networks.training import TrainState
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Ints

_KINDS = ("regrets", "policies", "predictions", "values")  # of networks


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
    predictions: Sequence[PlayerNetwork] = ()  # of the next regrets, in predictive CFR
    values: Sequence[PlayerNetwork] = ()  # none, or one of histories for all players

    def playing(self) -> list[Params]:
        """Returns the parameters that each player plays by."""
        sums, latest = (params_of(own) for own in (self.regrets, self.predictions))
        return [list(pair) for pair in zip(sums, latest, strict=True)] if latest else sums

    @contextlib.contextmanager
    def draft(self) -> Iterator["DeepCFRState"]:
        """Yields a state whose lists may be changed, while this one keeps its networks.

        The buffers are too large to copy, so this one gets the draft's.
        """
        lists: PyTree = {kind: list(getattr(self, kind)) for kind in _KINDS}
        try:
            yield self._replace(snapshots=list(self.snapshots), **lists)
        finally:
            for kind, new in lists.items():
                for i, own in enumerate(old := getattr(self, kind)):
                    old[i] = own._replace(buffer=new[i].buffer)


def params_of(networks: Sequence[PlayerNetwork]) -> list[Params]:
    """Returns each network's parameters."""
    return [own.train_state.params for own in networks]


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
            **{kind: list(map(held, getattr(state, kind))) for kind in _KINDS},
            "weights": np.array([weight for weight, _ in members], np.float64),
            "members": parameters.stacked([params for _, params in members]),
        }
    )


def decode(
    saved: Archive,
    like: DeepCFRState,
    mesh: DeviceMesh,
    orders: list[Ints],
    sizes: Mapping[str, int],
) -> DeepCFRState:
    """Returns the state in a checkpoint, without snapshots. `sizes` has each kind's capacity."""

    def network(kind: str, i: int, like: PlayerNetwork) -> PlayerNetwork:
        path = f"{kind}/{i}"
        if isinstance(like.buffer, buffers.Buffer):
            held = parameters.decode_buffer(saved, f"{path}/memory", like.buffer.items)
            buffer = buffers.restored(mesh, sizes[kind], held)
        else:
            buffer = parameters.decode_at(saved, f"{path}/memory", like.buffer)
        state = parameters.decode_at(saved, f"{path}/learner", like.train_state)
        return PlayerNetwork(state, buffer)

    lists: PyTree = {k: [network(k, *own) for own in enumerate(getattr(like, k))] for k in _KINDS}
    weights = saved.array("weights", "f").tolist()
    members = parameters.unstacked(saved, "members", like.playing(), len(weights))
    shapes = [np.zeros(len(order)) for order in orders]
    stored = parameters.decode_at(saved, "plans", shapes, on_device=False)
    if min(weights, default=0) < 0 or any((own < 0).any() for own in stored):
        raise ValueError("its average has negative weights")
    plans = [np.zeros_like(own) for own in like.average.plans]
    for plan, order, values in zip(plans, orders, stored, strict=True):
        plan[order], plan[0] = values, values[0]
    average = Average(plans, list(zip(weights, members, strict=True)))
    loss = float(saved.array("loss", "f", ()))
    return DeepCFRState(snapshots=[], average=average, loss=loss, **lists)
