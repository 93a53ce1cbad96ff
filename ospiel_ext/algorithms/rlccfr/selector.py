"""RLCCFR's three DQNs, which choose the abstraction, then the sampling, then the update."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.algorithms.rlccfr.menus import ABSTRACTIONS, MENUS, SAMPLINGS, Combination
from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import jit, random, take_all
from ospiel_ext.networks import modules
from ospiel_ext.networks.dqn import DQN, QState, Transitions, epsilon_greedy
from ospiel_ext.networks.model import Model, NetworkConfig
from ospiel_ext.networks.training import Trainer

REPLAY_SIZE = 512  # the latest trials
_NUM_UPDATES = 60  # after each trial
_WIDTH = max(map(len, MENUS))  # All three have as many outputs, so that they run as one.
_NUM_INPUTS = 3 + len(SAMPLINGS) + len(ABSTRACTIONS)


class Selector:
    """The networks, stacked. Each sees the game's size, the run's age and the choices above it."""

    def __init__(self, compiled: CompiledGame, menus: Sequence[Sequence[str]], discount: float):
        """`menus` holds the names that may be chosen."""
        network = modules.Headed(modules.MLP(32, leak=0.1), _WIDTH)
        model = Model(NetworkConfig(), network, _WIDTH, _WIDTH, _NUM_INPUTS)
        self._dqn = DQN(Trainer(0.01, 128, annealed=True), discount, 4 * _NUM_UPDATES, model)
        rows = sum(len(states.keys) for states in compiled.information_states)
        self._sizes = [math.log10(1 + size) / 6 for size in (compiled.num_nodes, rows)]
        self._legal = np.zeros((len(MENUS), _WIDTH), bool)
        for legal, menu, allowed in zip(self._legal, MENUS, menus, strict=True):
            legal[[menu.index(name) for name in allowed]] = True

    def init(self, key: np.ndarray) -> QState:
        """Returns networks that value every choice at 0."""
        draw = self._dqn.model.initial_params
        return _init(self._dqn, [draw(np.append(key, i)) for i in range(len(MENUS))])

    def choose(
        self, state: QState, age: int, epsilon: float, rng: np.random.Generator
    ) -> Combination:
        """Returns each network's choice. With `epsilon` 0, the first of equals."""
        chosen = Combination(*(menu[0] for menu in MENUS))
        for factor in reversed(range(len(MENUS))):
            inputs = self._inputs(chosen, age)
            chances = np.asarray(_chances(self._dqn, state, inputs, self._legal, epsilon), float)
            row = chances[factor] / chances[factor].sum()
            index = rng.choice(_WIDTH, p=row) if epsilon else row.argmax()
            chosen = chosen._replace(**{chosen._fields[factor]: MENUS[factor][index]})
        return chosen

    def learn(
        self,
        state: QState,
        combinations: Sequence[Combination],
        ages: Sequence[int],
        rewards: Sequence[Sequence[float]],
        key: np.ndarray,
    ) -> QState:
        """Returns the networks after some updates on up to `REPLAY_SIZE` trials."""
        later = [*combinations[1:], combinations[-1]]
        fields: list[Numeric] = [
            [self._inputs(c, age) for c, age in zip(combinations, ages, strict=True)],
            np.array([c.numbers for c in combinations], np.int32),
            np.array(rewards, np.float32),
            [self._inputs(c, age + 1) for c, age in zip(later, ages, strict=True)],
            [self._legal] * len(ages),
        ]
        rows = np.arange(REPLAY_SIZE) % len(ages)
        replay = Transitions._make(np.asarray(field)[rows].swapaxes(0, 1) for field in fields)
        return _learn(self._dqn, state, replay, len(ages), key)

    def _inputs(self, combination: Combination, age: int) -> np.ndarray:
        """[3, F] each network's inputs."""
        inputs = np.zeros((len(MENUS), _NUM_INPUTS), np.float32)
        inputs[:, :3] = *self._sizes, math.log10(1 + age) / 3
        inputs[0, 3 + SAMPLINGS.index(combination.sampling)] = 1
        inputs[:2, 3 + len(SAMPLINGS) + ABSTRACTIONS.index(combination.abstraction)] = 1
        return inputs


@jit
def _init(dqn: DQN, params: Sequence[Params]) -> QState:
    return jax.vmap(dqn.init)(jax.tree.map(lambda *parts: jnp.stack(parts), *params))


@jit
def _chances(dqn: DQN, state: QState, inputs: Numeric, legal: Numeric, epsilon: Numeric) -> Array:
    values = jax.vmap(dqn.model.outputs)(state.train_state.params, inputs)
    return epsilon_greedy(values, legal, epsilon)


@jit
def _learn(dqn: DQN, state: QState, replay: Transitions, size: int, key: Array) -> QState:
    def one(state: QState, replay: Transitions) -> QState:
        def draw(number: Array) -> Transitions:
            rows = random.integers(random.fold_in(key, number), (dqn.trainer.batch_size,), size)
            return take_all(replay, rows)

        return dqn.learn(state, draw, _NUM_UPDATES)[0]

    return jax.vmap(one)(state, replay)
