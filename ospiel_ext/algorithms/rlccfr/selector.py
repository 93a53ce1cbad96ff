"""RLCCFR's three DQNs, which choose the abstraction, then the sampling, then the update."""

import importlib.resources
import math
from collections.abc import Mapping, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ospiel_ext.algorithms.rlccfr import features
from ospiel_ext.algorithms.rlccfr.features import WIDTH, Progress
from ospiel_ext.algorithms.rlccfr.menus import ABSTRACTIONS, MENUS, SAMPLINGS, Combination
from ospiel_ext.algorithms.rlccfr.trials import Trial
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
# Trained networks take one small step after each trial, on the combinations that ran the longest.
_ADJUSTING_SIZE = 4
_ADJUSTING_RATE = 0.004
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
        self._utility_range = compiled.utility_range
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

    def decode(self, saved: Archive, key: Numeric) -> QState:
        """Returns the networks in a checkpoint."""
        like = self.init(key)
        if self._of_game is not None:
            saved = _with_all_features(saved, like.target)
        return parameters.decode_at(saved, "selector", like)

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
        progress = self.progress(trials)
        seen = None
        for factor, order in reversed(list(enumerate(self._orders))):
            if chosen != seen:
                inputs = self.inputs(chosen, len(trials), progress)
                chances = np.asarray(_chances(self.dqn, state, inputs, legal, epsilon), float)
                seen = chosen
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
        progress = self.progress(trials)
        fields: list[Numeric] = [
            [self.inputs(c, age, progress) for c, age in zip(combinations, ages, strict=True)],
            np.array([c.numbers for c in combinations], np.int32),
            np.array(rewards, np.float32),
            [self.inputs(c, age + 1, progress) for c, age in zip(later, ages, strict=True)],
            [self._legal] * len(ages),
        ]
        rows = np.arange(REPLAY_SIZE) % len(ages)
        replay = Transitions._make(np.asarray(field)[rows].swapaxes(0, 1) for field in fields)
        return updated(self.dqn, state, replay, len(ages), key)

    def adjust(
        self,
        state: QState,
        rewards: Mapping[Combination, Sequence[float]],
        trials: Sequence[Trial],
    ) -> QState:
        """Returns trained networks after a gradient step towards the run's own rewards.

        A run only shows how the choices that it tried compare with each other. So the targets keep
        the networks' mean value of those choices, and a choice counts by its share of the work.
        """
        progress = self.progress(trials)
        work = {trial.combination: trial.cost for trial in trials}
        most_tried = sorted(work, key=work.__getitem__)[-_ADJUSTING_SIZE:]
        padded = [*most_tried, *most_tried[:1] * (_ADJUSTING_SIZE - len(most_tried))]
        shares = np.zeros(_ADJUSTING_SIZE, np.float32)
        shares[: len(most_tried)] = [work[tried] for tried in most_tried]
        inputs = {tried: self.inputs(tried, len(trials), progress) for tried in most_tried}
        fields: list[Numeric] = [
            [inputs[tried] for tried in padded],
            np.array([tried.numbers for tried in padded], np.int32),
            np.array([best_rewards(rewards, tried) for tried in padded], np.float32),
        ]
        return _adjusted(self.dqn, state, *map(np.asarray, fields), shares / shares.sum())

    def progress(self, trials: Sequence[Trial]) -> Progress | None:
        """Returns the features of these trials, if the networks read any."""
        return None if self._of_game is None else Progress(trials, self._utility_range)

    def inputs(self, combination: Combination, age: int, progress: Progress | None) -> np.ndarray:
        """Returns [3, F] each network's inputs, given the choices above its own."""
        inputs = np.zeros((len(MENUS), _NUM_INPUTS), np.float32)
        inputs[:, :3] = *self._sizes, math.log10(1 + age) / 3
        inputs[0, 3 + SAMPLINGS.index(combination.sampling)] = 1
        inputs[:2, 3 + len(SAMPLINGS) + ABSTRACTIONS.index(combination.abstraction)] = 1
        if progress is None:
            return inputs
        parts: PyTree = inputs, [self._of_game] * len(MENUS), progress.given(combination)
        return np.hstack(parts, dtype=np.float32)


def best_rewards(
    rewards: Mapping[Combination, Sequence[float]], combination: Combination
) -> list[float]:
    """Returns for each factor the best reward that is still open after that choice.

    The abstraction is chosen first, and the update last.
    """
    return [
        max(own[factor] for other, own in rewards.items() if other[factor:] == combination[factor:])
        for factor in range(len(MENUS))
    ]


def reads_features(saved: Archive) -> bool:
    """Returns whether the networks in a checkpoint have the features among their inputs."""
    return "selector/target/params/choice/kernel" in saved.arrays


def _with_all_features(saved: Archive, like: Params) -> Archive:
    """Returns a checkpoint whose networks give a weight of 0 to any features that they lacked."""
    first_layer = "params/body/first/kernel"
    is_old = jax.tree.map(lambda x: np.ones(x.shape[1:], bool), like)
    in_kernel = is_old["params"]["body"]["first"]["kernel"]
    in_kernel[_NUM_INPUTS + np.array(features.NOT_IN_VERSION_1)] = False
    if saved.arrays[f"selector/target/{first_layer}"][0].size != in_kernel.sum():
        return saved
    in_moments = np.asarray(ravel_pytree(is_old)[0])
    masks = {f"selector/{part}/{first_layer}": in_kernel for part in ("target", "learner/params")}
    masks |= {f"selector/learner/optimizer/1/{moment}": in_moments for moment in ("mu", "nu")}
    arrays = dict(saved.arrays)
    for name, mask in masks.items():
        arrays[name] = np.zeros((len(MENUS), *mask.shape), np.float32)
        arrays[name][:, mask] = saved.arrays[name].reshape(len(MENUS), -1)
    return Archive(saved.header, arrays)


@jit
def _init(dqn: DQN, params: Sequence[Params]) -> QState:
    return jax.vmap(dqn.init)(jax.tree.map(lambda *parts: jnp.stack(parts), *params))


@jit
def _chances(dqn: DQN, state: QState, inputs: Numeric, legal: Numeric, epsilon: Numeric) -> Array:
    values = jax.vmap(dqn.model.outputs)(state.train_state.params, jnp.expand_dims(inputs, 1))[:, 0]
    return epsilon_greedy(values, legal, epsilon)


@jit
def _adjusted(
    dqn: DQN, state: QState, inputs: Numeric, actions: Numeric, rewards: Numeric, shares: Numeric
) -> QState:
    """Makes one step of plain gradient descent on [n, 3] choices with these [n] weights."""

    def loss(params: Params) -> Array:
        values = jax.vmap(dqn.model.outputs, (0, 1), 1)(params, inputs)
        errors = jnp.take_along_axis(values, actions[..., None], axis=2)[..., 0] - rewards
        return (shares @ (errors - shares @ errors) ** 2).sum() / 2

    before = state.train_state.params
    params = jax.tree.map(lambda x, g: x - _ADJUSTING_RATE * g, before, jax.grad(loss)(before))
    return state._replace(train_state=state.train_state._replace(params=params), target=params)


@jit
def updated(dqn: DQN, state: QState, replay: Transitions, size: int, key: Numeric) -> QState:
    """Returns the networks after some updates on the first `size` of [3, n] transitions."""

    def one(state: QState, replay: Transitions) -> QState:
        def draw(number: Array) -> Transitions:
            rows = random.integers(random.fold_in(key, number), (dqn.trainer.batch_size,), size)
            return take_all(replay, rows)

        return dqn.learn(state, draw, _NUM_UPDATES)[0]

    return jax.vmap(one)(state, replay)
