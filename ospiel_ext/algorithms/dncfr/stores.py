"""Where one player's non-negative sums are kept: in a table, or in a bootstrapped network."""

import functools

import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.dncfr.targets import ShareTargets, SumTargets
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import (
    REPLICATED,
    SHARDED,
    SINGLE_DEVICE,
    DeviceMesh,
    jit,
    kernels,
    record,
    static,
)
from ospiel_ext.core.regret_matching import regret_matching
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.networks import modules, recurrent
from ospiel_ext.networks.fitting import Fitter, TableLoss
from ospiel_ext.networks.initialization import initial_params
from ospiel_ext.networks.modules import Headed
from ospiel_ext.networks.training import TrainState
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.treeplex import Treeplex

_FIRST_FIT_FACTOR = 10  # The first fit starts from nothing, so it gets this many times the epochs.

# For programs that take little of an iteration: XLA's older emitters compile sooner.
_brief = functools.partial(jit, cpu_options=lambda *_: kernels.OLD_EMITTERS)


def first_fit_factor(t: Numeric) -> Numeric:
    """Returns the factor on the number of epochs in iteration t."""
    return 1 + (_FIRST_FIT_FACTOR - 1) * (t == 1)


@record
class TableStore:
    """Holds [I, A] sums exactly. They are 0 at first."""

    @jit
    def init(self, table: InformationTable, key: Array) -> Array:
        return jnp.zeros(table.decisions.legal.shape)

    def read(self, table: InformationTable, state: Array) -> Array:
        return state

    def write(self, table: InformationTable, state: Array, sums: Array, *_: object) -> PyTree:
        return sums, jnp.isfinite(sums).all()


@record
class NetworkStore:
    """Holds the sums in a network, which each `write` fits anew from where it stands.

    Its methods are compiled apart, so that networks and players of one shape share the programs.
    """

    fitter: Fitter
    targets: SumTargets | ShareTargets
    network: Headed = static()  # with one output for each action, and one more
    mesh: DeviceMesh = static(default=SINGLE_DEVICE)

    def init(self, table: InformationTable, key: Numeric) -> TrainState:
        return self._begun(initial_params(self.network, table.decisions.inputs.shape[1], key))

    @_brief
    def _begun(self, params: Params) -> TrainState:
        return self.fitter.trainer.init(params)

    @_brief
    def read(self, table: InformationTable, state: TrainState) -> Array:
        outputs = recurrent.outputs(self.network, state.params, table, None)
        return self.targets.decode(outputs, table.decisions.legal)

    @jit
    def write(
        self,
        table: InformationTable,
        state: TrainState,
        sums: Array,
        needed: Numeric,
        epochs: int,
        key: Array,
    ) -> tuple[TrainState, Array]:
        """Stores the rows of `sums` that [I] marks as needed.

        It returns the new state, and whether every number was finite.
        """
        if not table.level_sizes:  # The player never moves.
            return state, jnp.bool(True)

        def device_losses(
            params: Params, table: InformationTable, sums: Array, rows: Array | None
        ) -> Array:
            which = slice(None) if rows is None else rows
            outputs = recurrent.outputs(self.network, params, table, rows)
            legal = table.decisions.legal[which]
            return self.targets.losses(
                outputs, sums[which], legal, self.fitter.trainer.element_loss
            )

        def row_losses(params: Params, rows: Array | None) -> Array:
            if self.mesh.size == 1:
                return device_losses(params, table, sums, rows)
            rows = jnp.arange(len(sums)) if rows is None else rows
            padded = jnp.pad(rows, (0, -len(rows) % self.mesh.size))
            shared = self.mesh.shard_map(device_losses, (*[REPLICATED] * 3, SHARDED), SHARDED)
            return self.mesh.replicated(shared(params, table, sums, padded))[: len(rows)]

        loss = TableLoss(row_losses, needed * self.targets.weights(sums, table.decisions.legal))
        return self.fitter.fit(state, loss, epochs, key)


def network_store(
    config: DNCFRConfig, compiled: CompiledGame, average: bool, mesh: DeviceMesh = SINGLE_DEVICE
) -> NetworkStore:
    """Returns the network of the average's sums, or else of the regrets."""

    def setting(name: str) -> Numeric:
        of_average = getattr(config, f"average_{name}") if average else None
        return getattr(config, name) if of_average is None else of_average

    fitter = Fitter(
        learning_rate=config.learning_rate,
        stop_loss=setting("stop_loss"),
        reset_epochs=config.reset_epochs,
        gradient_clip=config.gradient_clip,
        plateau_factor=setting("plateau_factor"),
        plateau_epochs=setting("plateau_epochs"),
        batch_size=config.train_batch_size,
        preconditioned=config.optimizer == "soap",
        relative=config.relative,
        users_optimizer=config.users_optimizer(),
        users_loss=config.loss,
    )
    body = modules.body(config.network, width=setting("width"), num_layers=2, leak=0.0, env=None)
    targets: SumTargets | ShareTargets = SumTargets()
    # With an emphasis of 1 rare states would be ignored, and with 0 they would crowd out the rest.
    if config.relative and average:
        targets = ShareTargets(floor=1e-4, emphasis=0.75)
    elif config.relative:
        targets = ShareTargets(floor=1e-6 * compiled.utility_range, emphasis=0.6, has_total=True)
    network = Headed(body, compiled.game.num_distinct_actions() + 1)
    return NetworkStore(fitter, targets, network, mesh)


@jit
def playing_by(
    table: InformationTable, treeplex: Treeplex, tables: Tables, regrets: Array
) -> Tables:
    """Returns a player's tables, given the [I, A] regrets that were read from a store."""
    blocks = treeplex.split(table.to_sequences(regrets))
    strategy = tuple(map(regret_matching, blocks, treeplex.split(treeplex.legal)))
    return tables._replace(regrets=blocks, strategy=strategy)
