"""Trains the DQNs that come with RLCCFR, and writes them into the package.

python benchmarks/rlccfr_training.py

It records each combination's curve on a family of games. Runs are then simulated from those curves,
and every choice in them is rewarded by hindsight. No game of `rlccfr.py` is in the family.
"""

import dataclasses
import functools
import pathlib

import harness
import numpy as np
import pyspiel
from absl import app, flags, logging

from ospiel_ext.algorithms.cfr.tables import average_score
from ospiel_ext.algorithms.rlccfr import menus, reward, selector
from ospiel_ext.algorithms.rlccfr.combinations import Factory
from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.menus import MENUS, Combination
from ospiel_ext.core import random
from ospiel_ext.networks.dqn import Transitions
from ospiel_ext.storage import parameters
from ospiel_ext.trees.compiled import compile_game

_SEED = flags.DEFINE_integer("seed", 0, "Of the simulated runs, and of the networks.")
_RUNS = flags.DEFINE_integer("runs", 150, "Simulated runs on each game.")
_FITS = flags.DEFINE_integer("fits", 250, "Of 60 gradient steps each.")


def _poker(betting, ranks, suits, rest):
    return (
        f"universal_poker(betting={betting},numPlayers=2,numRounds=2,blind=1 1,firstPlayer=1 1,"
        f"numSuits={suits},numRanks={ranks},numHoleCards=1,numBoardCards=0 1,{rest})"
    )


# Sampling and networks take long to compile, and are far behind. They are run on these games alone,
# and elsewhere get the least reward.
_WITH_ALL_PARTS = [
    "python_one_card_poker",
    "liars_dice(dice_sides=3)",
    "python_no_limit_leduc(stack=3)",
]
GAMES = [
    *_WITH_ALL_PARTS,
    "python_one_card_poker(num_cards=13)",
    "python_no_limit_leduc(stack=4)",
    _poker("limit", 4, 1, "raiseSize=1 2,maxRaises=2 2"),
    _poker("limit", 5, 1, "raiseSize=2 2,maxRaises=1 3"),
    _poker("limit", 4, 2, "raiseSize=1 3,maxRaises=2 1"),
    _poker("limit", 6, 1, "raiseSize=1 2,maxRaises=3 3"),
    _poker("limit", 9, 1, "raiseSize=2 4,maxRaises=1 1"),
    _poker("limit", 5, 2, "raiseSize=2 4,maxRaises=2 2"),
    _poker("nolimit", 4, 1, "stack=6 6,bettingAbstraction=fullgame"),
    _poker("nolimit", 5, 1, "stack=30 30,bettingAbstraction=fcpa"),
    "python_preflop_nlhe(stack=6,abstraction=small)",
    "python_preflop_nlhe(stack=20,abstraction=small)",
    "kuhn_poker(players=4)",
    "python_uncertain_leduc(max_bid=2,seed=1,sampled_rewards=false)",
    "python_uncertain_leduc(max_bid=3,seed=2,sampled_rewards=false)",
    "python_uncertain_leduc(max_bid=4,seed=3,sampled_rewards=false)",
    "liars_dice(dice_sides=2,numdice=2)",
    "goofspiel(num_cards=3,imp_info=True)",
    "goofspiel(num_cards=4,imp_info=True,points_order=ascending,returns_type=point_difference)",
    "goofspiel(num_cards=4,imp_info=True,players=3,points_order=descending)",
    "blotto(coins=6,fields=3)",
    "blotto(coins=8,fields=4)",
    "oshi_zumo(coins=5,size=1,horizon=4)",
    "dark_hex(num_rows=2,num_cols=2)",
    "sheriff(max_bribe=2,max_items=3,num_rounds=2)",
    "first_sealed_auction(max_value=8)",
    "tiny_hanabi",
]
_COST = 2.0  # the nominal seconds of a curve
_SOLVED = 1e-12
_HORIZONS = np.array([3, 10, 30])  # A choice is judged after so many times the run's work so far.
_SWAPPED = 0.5  # the share of the runs
_SLICE = RLCCFRConfig.slice_seconds
_USUAL = Combination("dcfr_plus", "none", "none")


def _combinations(game, compiled):
    """Those that differ from the usual one in one choice."""
    near = {_USUAL._replace(**{f: n}) for f, m in zip(menus.FACTORS, MENUS, strict=True) for n in m}
    near = {own for own in near if own.is_fused or game in _WITH_ALL_PARTS}
    two_players = compiled.game.num_players() == 2
    return sorted(own for own in near if two_players or own.abstraction != "cfr_br")


def _record(compiled, factory, chosen):
    key = random.key(0)
    done = 0
    cost = 0.0
    points = []
    state = factory.start(chosen, key)
    while cost < _COST and not (points and points[-1]["exploitability"] < _SOLVED):
        count = max(1, done // 3)
        state, nodes = factory.iterate(chosen, state, done, count)
        done = done + count
        cost = cost + reward.nominal_cost(compiled, chosen, count, nodes)
        score = average_score(compiled, state.tables).nash_conv / len(state.tables)
        points.append({"iterations": done, "cost": cost, "exploitability": score})
    return points


class _Curve:
    """A recorded run, on log scales. It stays level past its end."""

    def __init__(self, points):
        self.cost_each = points[-1].cost / points[-1].iterations
        self._costs = np.log10([point.cost for point in points])
        self._levels = np.log10([max(point.exploitability, _SOLVED) for point in points])

    def __call__(self, cost):
        return np.interp(np.log10(cost), self._costs, self._levels)


def _curves(game):
    compiled = compile_game(pyspiel.load_game(game))
    factory = Factory(compiled, RLCCFRConfig())
    curves = {}
    for chosen in _combinations(game, compiled):
        record = functools.partial(_record, compiled, factory, chosen)
        curves[chosen] = _Curve(harness.kept_points([game, chosen, _COST], record))
    return selector.Selector(compiled, MENUS, 0.0, has_features=True), curves


def _simulate(chooser, curves, rng):
    """Yields each step's [3, F] inputs, and [3, choices] rewards.

    A slice is a random share of the curves, so that small games stand for slower ones too. In some
    runs the rules swap curves, so that the networks must read those, and not only the names.
    """
    if rng.random() < _SWAPPED:
        plain = [own for own in curves if own.is_plain]
        curves = curves | dict(zip(plain, rng.permutation([curves[x] for x in plain]), strict=True))
    length = rng.choice([2, 4, 8, 16, 40])
    least = 3 * curves[_USUAL].cost_each
    most = max(least, _COST / (_HORIZONS[-1] * length))
    unit = np.exp(rng.uniform(np.log(max(least, most / 100)), np.log(most)))
    names = list(curves)
    costs = dict.fromkeys(curves, 0.0)
    trials = []
    for age in range(length):
        later = np.array([curves[own](costs[own] + _HORIZONS * unit * (age + 1)) for own in names])
        if later.min(axis=0).max() <= np.log10(_SOLVED):
            return
        gaps = np.minimum((later - later.min(axis=0)) / reward.DECADES, 1).mean(axis=1)
        rewards = np.zeros((len(MENUS), len(MENUS[0])))
        for own, gap in zip(names, gaps, strict=True):
            places = np.arange(len(MENUS)), own.numbers
            rewards[places] = np.maximum(rewards[places], reward.weighted_reward(gap, 0, 1, 0))
        if trials:
            yield chooser.inputs(_USUAL, age, chooser.describe(trials)), rewards
        # Hindsight must not steer the run, or having been tried would give a good choice away.
        if (draw := rng.random()) < 0.3 or not trials:
            chosen = names[rng.choice(len(names))]
        elif draw < 0.5:
            chosen = min(terms := reward.log_terms(trials), key=terms.get)
        curve = curves[chosen]
        ends = costs[chosen] + unit * np.array([0.25, 1])
        costs[chosen] = ends[1]
        midway, end = ends * _SLICE / unit
        spent = _SLICE + reward.nominal_compiling(chosen, trials)
        iterations = max(1, round(ends[1] / curve.cost_each))
        trials.append(
            reward.Trial(chosen, False, iterations, end, spent, midway, *10 ** curve(ends))
        )


def _fit(chooser, inputs, rewards, rng):
    state = chooser.init(random.key(_SEED.value))
    size = 60 * chooser.dqn.trainer.batch_size
    factors = np.arange(len(MENUS))[:, None]
    ended = np.zeros((len(MENUS), size, len(MENUS[0])), bool)
    for number in range(_FITS.value):
        steps = rng.integers(len(inputs), size=(len(MENUS), size))
        actions = np.stack([rng.integers(len(menu), size=size) for menu in MENUS])
        seen = inputs[steps, factors]
        earned = rewards[steps, factors, actions]
        replay = Transitions(seen, actions.astype(np.int32), np.float32(earned), seen, ended)
        dqn = dataclasses.replace(chooser.dqn, trainer=chooser.dqn.trainer.slowed(1 + number / 10))
        state = selector.updated(dqn, state, replay, size, random.host_key(_SEED.value, number))
    return state.train_state.params


def main(_):
    rng = np.random.default_rng(_SEED.value)
    steps = []
    for game in GAMES:
        chooser, curves = _curves(game)
        own = [step for _ in range(_RUNS.value) for step in _simulate(chooser, curves, rng)]
        logging.info("%s: %d steps", game, len(own))
        steps += own
    params = _fit(chooser, *map(np.array, zip(*steps, strict=True)), rng)
    path = pathlib.Path(selector.__file__).with_name(selector.WEIGHTS_FILE)
    np.savez_compressed(path, **parameters.encode({"params": params}))
    print(f"Trained on {len(steps):,} choices in {len(GAMES)} games, and wrote {path.name}.")


if __name__ == "__main__":
    app.run(main)
