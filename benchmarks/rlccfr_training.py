"""Trains the DQNs that come with RLCCFR, and writes them into the package.

python benchmarks/rlccfr_training.py

It records the combinations' curves on a family of games. Runs are then simulated from those curves,
and every choice in them is rewarded in hindsight. No kind of game in `claims/rlccfr.py`'s contest
is in the family.
"""

import dataclasses
import functools
import pathlib

import harness
import numpy as np
import pyspiel
from absl import app, flags, logging
from claims.choosing import recorded_curve

from ospiel_ext.algorithms.rlccfr import reward, selector
from ospiel_ext.algorithms.rlccfr.combinations import Factory
from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.costs import Costs
from ospiel_ext.algorithms.rlccfr.menus import MENUS, SAMPLINGS, UPDATES, Combination
from ospiel_ext.algorithms.rlccfr.schedule import Schedule
from ospiel_ext.algorithms.rlccfr.trials import Curve, Trial
from ospiel_ext.core import random
from ospiel_ext.networks.dqn import Transitions
from ospiel_ext.storage import parameters
from ospiel_ext.trees.compiled import compile_game

_SEED = flags.DEFINE_integer("seed", 0, "Of the simulated runs, and of the networks.")
_RUNS = flags.DEFINE_integer("runs", 60, "Simulated runs on each game.")
_FITS = flags.DEFINE_integer("fits", 250, "Of 60 gradient steps each.")


def _poker(betting, ranks, suits, rest):
    return (
        f"universal_poker(betting={betting},numPlayers=2,numRounds=2,blind=1 1,firstPlayer=1 1,"
        f"numSuits={suits},numRanks={ranks},numHoleCards=1,numBoardCards=0 1,{rest})"
    )


# Each sampler takes long to compile, so samplers are recorded only where chance is wide, and in two
# games where it is not. A combination that is not recorded gets the least reward.
_SAMPLED = [
    "python_one_card_poker(num_cards=100)",
    "python_one_card_poker(num_cards=400)",
    "python_one_card_poker(num_cards=700)",
    "python_one_card_poker(num_cards=1000)",
    "kuhn_poker(players=5)",
    "kuhn_poker(players=6)",
    _poker("limit", 13, 4, "raiseSize=2 4,maxRaises=1 1"),
    "python_no_limit_leduc(stack=4)",
    "goofspiel(num_cards=4,imp_info=True,players=3,points_order=descending)",
]
# ECFR and CFR-BR have programs of their own too, and are far behind wherever they were tried.
_WITH_ALL_RULES = ["python_one_card_poker(num_cards=13)", "python_no_limit_leduc(stack=3)"]
GAMES = [
    *_WITH_ALL_RULES,
    *_SAMPLED,
    "leduc_poker",
    "python_no_limit_leduc(stack=6)",
    _poker("limit", 4, 1, "raiseSize=1 2,maxRaises=2 2"),
    _poker("limit", 6, 1, "raiseSize=1 2,maxRaises=3 3"),
    _poker("limit", 5, 2, "raiseSize=2 4,maxRaises=2 2"),
    _poker("nolimit", 5, 1, "stack=30 30,bettingAbstraction=fcpa"),
    "python_preflop_nlhe(stack=20,abstraction=small)",
    "kuhn_poker(players=4)",
    "python_uncertain_leduc(max_bid=3,seed=2,sampled_rewards=false)",
    "python_uncertain_leduc(max_bid=5,seed=3,sampled_rewards=false)",
    "goofspiel(num_cards=4,imp_info=True)",
    "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
    "goofspiel(num_cards=5,imp_info=True,points_order=ascending,returns_type=point_difference)",
    "blotto(coins=8,fields=4)",
    "oshi_zumo(coins=7,size=2,horizon=5)",
    "dark_hex(num_rows=2,num_cols=2)",
    "tiny_hanabi",
    "trade_comm(num_items=4)",
    "tiny_bridge_2p",
    "tic_tac_toe",
    "pig(winscore=6,diceoutcomes=3,horizon=10)",
    "goofspiel(num_cards=6,imp_info=True,points_order=descending)",
]
_COST = 1.0  # the nominal seconds of a curve
_SOLVED = 1e-12
_SWAPPED = 0.25  # the share of the runs in which the full-width rules swap curves
_SLOWED = 0.3  # the share in which shorter slices let a small game stand for a slower one
_LEAST_WORK = 0.1  # No run ends much sooner, so even the first choices are judged by what follows.
_FIRST_CHOICES = 3  # examples of a run's first choice
_LEAST_REWARD = reward.weighted_reward(1, 1, 1, 1)
_CONFIG = RLCCFRConfig()
_PLAIN = Combination("pdcfr_plus", "none", "none")


def _combinations(game):
    """Returns the combinations whose curves are recorded on a game."""
    rules = [name for name in UPDATES if "deep" not in name]
    if game not in _WITH_ALL_RULES:
        rules = [name for name in rules if "ecfr" not in name]
    chosen = [_PLAIN._replace(update=name) for name in rules]
    if game in _WITH_ALL_RULES:
        chosen.append(Combination("dcfr_plus", "none", "cfr_br"))
    if game in _SAMPLED:
        chosen += [Combination(name, "external", "none") for name in rules[1:]]
        others = [name for name in SAMPLINGS[2:] if game == _SAMPLED[1]]
        chosen += [Combination("dcfr", name, "none") for name in others]
    return chosen


def _curves(game, compiled):
    """Returns each combination's curve, and the cost of one of its iterations."""
    factory = Factory(compiled, _CONFIG)
    curves = {}
    iteration_costs = {}
    for chosen in _combinations(game):
        record = functools.partial(recorded_curve, compiled, factory, chosen, 0, _COST, _SOLVED)
        points = harness.kept_points([game, chosen, _COST], record)
        scores = [max(point.exploitability, _SOLVED) for point in points]
        curve = Curve.through([point.work for point in points], scores)
        curves[chosen] = curve._replace(slope=curve.slope * (scores[-1] > _SOLVED))
        iteration_costs[chosen] = points[-1].work / points[-1].iteration
    return curves, iteration_costs


def _simulate(chooser, schedule, curves, iteration_costs, rng):
    """Yields each step's [3, F] inputs, and [3, choices] rewards.

    In some runs the rules swap curves, so that the networks must read those and not only the names.
    """
    names = list(curves)
    if is_swapped := rng.random() < _SWAPPED:
        plain = [name for name in names if name.is_plain]
        swapped = [curves[plain[i]] for i in rng.permutation(len(plain))]
        curves = curves | dict(zip(plain, swapped, strict=True))
    scale = 1.0
    if rng.random() < _SLOWED:
        scale = min(
            1, max(10 ** rng.uniform(-2, 0), 4 * iteration_costs[_PLAIN] / schedule.shortest)
        )
    done = dict.fromkeys(curves, 0.0)
    trials = []
    while (work := max(sum(done.values()), scale * schedule.shortest)) < _COST * 0.7:
        if trials and min(trial.exploitability for trial in trials) < 100 * _SOLVED:
            return
        terms = reward.terms_along(curves, done, max(work, scale * _LEAST_WORK))
        earned = {name: [reward.weighted_reward(*terms[name], 1, 1)] * len(MENUS) for name in names}
        # The first choice rests on the game alone, and matters the most.
        for _ in range(1 if trials else 0 if is_swapped or scale < 1 else _FIRST_CHOICES):
            yield _example(chooser, trials, earned, rng)
        chosen = _next_choice(names, trials, rng)
        seconds = max(rng.choice([0.5, 1]) * _CONFIG.slice_growth * work, scale * schedule.shortest)
        ends = done[chosen] + np.maximum(seconds * np.array([0.25, 1]), iteration_costs[chosen])
        done[chosen] = ends[1]
        iterations = round(ends[1] / iteration_costs[chosen])
        scores = 10 ** curves[chosen].level_at(ends)
        trials.append(Trial(chosen, False, iterations, ends[1], seconds, ends[0], *scores))


def _next_choice(names, trials, rng):
    """Returns a simulated run's next choice.

    Hindsight must not steer the run, or having been tried would give a good choice away.
    """
    draw = rng.random()
    if trials and draw < 0.35:
        return trials[-1].combination
    if trials and draw < 0.7:
        terms = reward.forecast_terms(trials)
        return min(terms, key=lambda name: sum(terms[name]))
    likely = [name for name in names if "dcfr" in name.update]  # These win most often.
    among = likely if draw < 0.9 else names
    return among[rng.integers(len(among))]


def _example(chooser, trials, earned, rng):
    """Returns the networks' inputs and rewards, given random choices above each one's own."""
    above = list(earned)[rng.integers(len(earned))]
    rewards = np.full((len(MENUS), len(UPDATES)), _LEAST_REWARD)
    for name, own in earned.items():
        for factor, number in enumerate(name.numbers):
            if name[factor + 1 :] == above[factor + 1 :]:
                rewards[factor, number] = max(rewards[factor, number], own[factor])
    age = len(trials) * 10 ** rng.uniform(0, 2)  # Real runs can have far more slices.
    return chooser.inputs(above, age, chooser.progress(trials)), rewards


def _fit(chooser, inputs, rewards, rng):
    state = chooser.init(random.key(_SEED.value))
    size = 60 * chooser.dqn.trainer.batch_size
    factors = np.arange(len(MENUS))[:, None]
    ended = np.zeros((len(MENUS), size, len(UPDATES)), bool)
    # The choices that can win need the closest fit, so they are drawn the most often.
    shares = np.mean(rewards > _LEAST_REWARD, axis=0) + 0.1
    shares *= [np.arange(len(UPDATES)) < len(menu) for menu in MENUS]
    for number in range(_FITS.value):
        steps = rng.integers(len(inputs), size=(len(MENUS), size))
        actions = np.stack([rng.choice(len(row), size, p=row / row.sum()) for row in shares])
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
        compiled = compile_game(pyspiel.load_game(game))
        chooser = selector.Selector(compiled, MENUS, 0.0, has_features=True)
        parts = chooser, Schedule(Costs(compiled), _CONFIG), *_curves(game, compiled)
        own = [step for _ in range(_RUNS.value) for step in _simulate(*parts, rng)]
        logging.info("%s: %d steps", game, len(own))
        steps += own
    params = _fit(chooser, *map(np.array, zip(*steps, strict=True)), rng)
    path = pathlib.Path(selector.__file__).with_name(selector.WEIGHTS_FILE)
    np.savez_compressed(path, **parameters.encode({"params": params}))
    print(f"Trained on {len(steps):,} choices in {len(GAMES)} games, and wrote {path.name}.")


if __name__ == "__main__":
    app.run(main)
