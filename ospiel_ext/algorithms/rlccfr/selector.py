"""RLCCFR's three DQNs, which choose the abstraction, then the sampling, then the update."""

import importlib.resources
import math
from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.rlccfr import features
from ospiel_ext.algorithms.rlccfr.features import WIDTH
from ospiel_ext.algorithms.rlccfr.menus import ABSTRACTIONS, MENUS, SAMPLINGS, Combination
from ospiel_ext.algorithms.rlccfr.reward import Trial
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import jit, random, take_all
from ospiel_ext.networks import modules
from ospiel_ext.networks.dqn import DQN, QState, Transitions, epsilon_greedy
from ospiel_ext.networks.model import Model, NetworkConfig
from ospiel_ext.networks.training import Trainer
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.compiled import CompiledGame

REPLAY_SIZE = 512  # the latest trials
WEIGHTS_FILE = "weights.npz"  # in this folder; benchmarks/rlccfr_training.py writes it
_NUM_UPDATES = 60  # after each trial
_NUM_INPUTS = 3 + len(SAMPLINGS) + len(ABSTRACTIONS)  # without the features


class _ByChoice(modules.Headed):
    """Values each choice with the same network, so that all learning curves are read alike."""

    @nn.compact
    def __call__(self, carry: PyTree, inputs: Array) -> tuple[PyTree, Array]:
        shared, of_choices = jnp.split(
            inputs, [inputs.shape[1] - WIDTH * features.OF_CHOICE], axis=1
        )
        names = jnp.tile(jnp.eye(WIDTH), (len(inputs), 1))
        rows = jnp.hstack([shared.repeat(WIDTH, axis=0), of_choices.reshape(len(names), -1), names])
        head = nn.Dense(1, kernel_init=nn.initializers.zeros, name="choice")
        return carry, head(self.body(rows)).reshape(-1, WIDTH)


class Selector:
    """The networks, stacked. Each sees the game's size, the run's age and the choices above it."""

    def __init__(
        self,
        compiled: CompiledGame,
        menus: Sequence[Sequence[str]],
        discount: float,
        has_features: bool = False,
    ):
        """`menus` holds the names that may be chosen. The features tell games and runs apart."""
        network = (_ByChoice if has_features else modules.Headed)(modules.MLP(32, leak=0.1), WIDTH)
        num_inputs = _NUM_INPUTS + has_features * features.NUM_FEATURES
        model = Model(NetworkConfig(), network, WIDTH, WIDTH, num_inputs)
        self.dqn = DQN(Trainer(0.01, 128, annealed=True), discount, 4 * _NUM_UPDATES, model)
        self._sizes = features.sizes(compiled)
        self._of_game = features.of_game(compiled) if has_features else None
        self._orders = [
            list(map(menu.index, offered)) for menu, offered in zip(MENUS, menus, strict=True)
        ]
        self._legal = np.array([np.isin(np.arange(WIDTH), order) for order in self._orders])

    def init(self, key: Numeric) -> QState:
        """Returns networks that value every choice at 0."""
        draw = self.dqn.model.initial_params
        return _init(self.dqn, [draw(np.append(key, i)) for i in range(len(MENUS))])

    def pretrained(self, like: QState) -> QState:
        """Returns the package's trained networks, shaped like the result of `init`."""
        resource = importlib.resources.files(__package__) / WEIGHTS_FILE
        with resource.open("rb") as file, np.load(file) as arrays:
            params = parameters.decode_at(Archive({}, dict(arrays)), "params", like.target)
        return like._replace(train_state=like.train_state._replace(params=params), target=params)

    def choose(
        self,
        state: QState,
        trials: Sequence[Trial],
        epsilon: float,
        rng: np.random.Generator,
        other_than: str | None = None,
    ) -> Combination:
        """Returns each network's choice.

        Without exploration, a tie goes to the earlier name in the menu.

        With `other_than` the update is another one without a network, if the menu has any.
        """
        chosen = Combination(*(menu[0] for menu in MENUS))
        legal = self._legal.copy()
        others = legal[0] & [name != other_than and "deep" not in name for name in MENUS[0]]
        if other_than is not None and others.any():
            legal[0] = others
        described = self.describe(trials)
        for factor, order in reversed(list(enumerate(self._orders))):
            inputs = self.inputs(chosen, len(trials), described)
            chances = np.asarray(_chances(self.dqn, state, inputs, legal, epsilon), float)
            row = chances[factor] / chances[factor].sum()
            index = rng.choice(WIDTH, p=row) if epsilon else order[row[order].argmax()]
            chosen = chosen._replace(**{chosen._fields[factor]: MENUS[factor][index]})
        return chosen

    def learn(
        self,
        state: QState,
        combinations: Sequence[Combination],
        ages: Sequence[int],
        rewards: Sequence[Sequence[float]],
        key: np.ndarray,
        trials: Sequence[Trial] = (),
    ) -> QState:
        """Returns the networks after some updates on up to `REPLAY_SIZE` choices of a run."""
        later = [*combinations[1:], combinations[-1]]
        described = self.describe(trials)
        fields: list[Numeric] = [
            [self.inputs(c, age, described) for c, age in zip(combinations, ages, strict=True)],
            np.array([c.numbers for c in combinations], np.int32),
            np.array(rewards, np.float32),
            [self.inputs(c, age + 1, described) for c, age in zip(later, ages, strict=True)],
            [self._legal] * len(ages),
        ]
        rows = np.arange(REPLAY_SIZE) % len(ages)
        replay = Transitions._make(np.asarray(field)[rows].swapaxes(0, 1) for field in fields)
        return updated(self.dqn, state, replay, len(ages), key)

    def describe(self, trials: Sequence[Trial]) -> np.ndarray:
        """Returns [3, F] the features of the game and of these trials; F is 0 if none are read."""
        if self._of_game is None:
            return np.zeros((len(MENUS), 0))
        return np.hstack([[self._of_game] * len(MENUS), features.of_curves(trials)])

    def inputs(self, combination: Combination, age: int, described: np.ndarray) -> np.ndarray:
        """Returns [3, F] each network's inputs."""
        inputs = np.zeros((len(MENUS), _NUM_INPUTS))
        inputs[:, :3] = *self._sizes, math.log10(1 + age) / 3
        inputs[0, 3 + SAMPLINGS.index(combination.sampling)] = 1
        inputs[:2, 3 + len(SAMPLINGS) + ABSTRACTIONS.index(combination.abstraction)] = 1
        return np.hstack([inputs, described]).astype(np.float32)


def reads_features(saved: Archive) -> bool:
    """Returns whether the networks in a checkpoint have the features among their inputs."""
    return "selector/target/params/choice/kernel" in saved.arrays


@jit
def _init(dqn: DQN, params: Sequence[Params]) -> QState:
    return jax.vmap(dqn.init)(jax.tree.map(lambda *parts: jnp.stack(parts), *params))


@jit
def _chances(dqn: DQN, state: QState, inputs: Numeric, legal: Numeric, epsilon: Numeric) -> Array:
    values = jax.vmap(dqn.model.outputs)(state.train_state.params, jnp.expand_dims(inputs, 1))[:, 0]
    return epsilon_greedy(values, legal, epsilon)


@jit
def updated(dqn: DQN, state: QState, replay: Transitions, size: int, key: Numeric) -> QState:
    """Returns the networks after some updates on the first `size` of [3, n] transitions."""

    def one(state: QState, replay: Transitions) -> QState:
        def draw(number: Array) -> Transitions:
            rows = random.integers(random.fold_in(key, number), (dqn.trainer.batch_size,), size)
            return take_all(replay, rows)

        return dqn.learn(state, draw, _NUM_UPDATES)[0]

    return jax.vmap(one)(state, replay)
