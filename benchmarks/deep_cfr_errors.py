"""Where Deep CFR's error on the flop comes from: capacity, noise or memory. The game is `small`.

python benchmarks/deep_cfr_errors.py --parts=capacity,noise,memory
"""

import functools

import harness
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.networks import soap
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.holdem import FULL_DECK
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.networks.towers import CardInputs
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.policies.towers import TowerPolicy
from ospiel_ext.poker.ranges.holdings import flop_holdings
from ospiel_ext.poker.ranges.rounds import Node

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SOLUTION = flags.DEFINE_string("solution", None, "A table for the game; by default one is made.")
_GAME = "python_flop_nlhe(abstraction=small)"
_SECONDS = 120
_SEED = 11
_FIT_STEPS = 4000
_FIT_HOLDINGS = 1024


def capacity():
    """The solution, its mean over the hands that the network cannot tell apart, and a fit."""
    game = pyspiel.load_game(_GAME)
    if _SOLUTION.value:
        solution = ospiel_ext.load_policy(_SOLUTION.value)
    else:
        solver = ospiel_ext.make_solver("dcfr", game)
        solver.run(150)
        solution = solver.average_policy()

    def rows():
        yield ["The table", _score(solution)]
        rounds = _plans(solution)
        yield ["The table, by holding", _score(_by_holding(solution, *rounds[1]))]
        for label, embeds in [("The towers, fitted to it", False), ("With flop_embedding", True)]:
            yield [label, _score(_fitted(game, rounds, embeds))]

    harness.print_table("Capacity", ["Policy", "Exploitability, mbb/g"], rows())


def noise():
    _compare(
        "Noise",
        {
            "One hand against one, by traversals": {"ranges": False, "online": False},
            "Every hand against a range, on 16 flops a step": {},
        },
    )


def memory():
    _compare(
        "Memory, by traversals",
        {
            "The reservoir, and a policy network": {"ranges": False, "bootstrap": False},
            "The bootstrap of linear CFR": {"ranges": False, "rule": "lcfr"},
            "The bootstrap of CFR+": {"ranges": False, "online": False},
            "The same, with 8 stored networks as the average": {
                "ranges": False,
                "average": "networks",
                "max_networks": 8,
            },
        },
    )


def _compare(title, methods):
    def rows():
        for label, options in methods.items():
            run = harness.policies_after("deep_cfr", _GAME, [_SECONDS], seed=_SEED, **options)
            yield [label, run[0][0], _score(run[0][1])]

    header = ["Method", "Iterations", "Exploitability, mbb/g"]
    harness.print_table(f"{title}, {_SECONDS} s each", header, rows())


def _score(policy):
    return f"{500 * ospiel_ext.exploitability(policy.game, policy):.1f}"


@functools.cache
def _classes(boards):
    """For each class of hands on each flop: its holding, its class before the flop, its chance."""
    flops = boards.streets[1]
    is_free = flops.classes[0] >= 0
    columns = (flops.classes[0] + flops.first_columns[0][:-1, None])[is_free]
    chances = np.bincount(columns, flops.copies[is_free.nonzero()[0]])
    board, hand = flops.is_first_of_class(0).nonzero()
    holes = starting_hands.hands()[hand]
    holdings = flop_holdings(FULL_DECK).find(holes, flops.cards[board])
    return holdings, starting_hands.hand_classes(holes), chances / chances.sum()


def _plans(solution):
    """For each round its decisions, and for each the [actions, hands] realisation plan.

    On the flop a hand is a holding, and its plan is the mean over its classes.
    """
    game = solution.game
    form = solution.form
    holding, parent, chances = _classes(form.boards)
    shares = chances / np.bincount(holding, chances)[holding]
    turns = form.rounds[0].turn_at | form.rounds[1].turn_at
    rounds = [([], []), ([], [])]

    def walk(node, reach):
        if (turn := turns.get(node.history)) is None:
            return
        player = node.betting.player
        number = node.betting.round
        if number and len(reach[0]) < len(parent):
            reach = [own[parent] for own in reach]
        rows = solution.later[0][player][turn.span] if number else solution._class_rows(node)
        plan = (rows.astype(np.float32) + 1e-6) * reach[player]
        rounds[number][0].append(turn)
        rounds[number][1].append(
            np.float32([np.bincount(holding, shares * own) for own in plan]) if number else plan
        )
        for action, own in zip(turn.actions, plan, strict=True):
            walk(node.child(game.rules, action), [reach[0], own] if player else [own, reach[1]])

    walk(Node((), game.rules.start()), np.ones((2, starting_hands.NUM_CLASSES), np.float32))
    return rounds


def _by_holding(solution, turns, plans):
    holding, _, _ = _classes(solution.form.boards)
    tables = [np.empty_like(own) for own in solution.later[0]]
    for turn, plan in zip(turns, plans, strict=True):
        tables[turn.node.betting.player][turn.span] = (plan / plan.sum(axis=0))[:, holding]
    return RangePolicy(solution.game, solution.states, solution.tables, [tables])


def _fitted(game, rounds, flop_embedding):
    """Fits regret matching to the solution's play, which counts by the root of its reach."""
    model = towers.Towers(towers.TowerConfig(flop_embedding=flop_embedding), game.rules)
    rng = np.random.default_rng(0)
    params = model.initial_params(game, np.uint32([0, 0]))
    holdings = flop_holdings(game.cards)
    chances = holdings.all.share * holdings.chances.repeat(holdings.counts)
    optimizer = optax.chain(
        soap.in_eigenbasis(optax.scale_by_adam(b2=0.99, eps=1e-12), max_side=192),
        optax.scale_by_learning_rate(optax.cosine_decay_schedule(0.003, _FIT_STEPS)),
    )

    def loss(own, number, choices, inputs, plan):
        reach = plan.sum(axis=0) + 1e-30
        cards = model.embed_cards([own, own], number, inputs)
        errors = towers.regrets(model.embed_choices([own], 0, choices), cards.T) - plan / reach
        # Any regret below 0 is right for an action that is not played.
        errors = jnp.where(plan < 1e-3 * reach, jax.nn.relu(errors + 0.02), errors)
        return (choices.legal[..., None] * (jnp.sqrt(reach) + 0.03) * errors**2).mean()

    @functools.partial(jax.jit, static_argnums=2)
    def step(own, state, *batch):
        changes, state = optimizer.update(jax.grad(loss)(own, *batch), state)
        return optax.apply_updates(own, changes), state

    for number, (turns, plans) in enumerate(rounds):
        lines = model.start(len(turns))
        for i in range(max(len(turn.node.history) for turn in turns)):
            actions = [(*turn.node.history[i:], -1)[0] for turn in turns]
            lines = lines.after(game.rules, jnp.array(actions))
        choices = model.choices(lines)
        inputs = towers.card_inputs(game)[number]
        table = np.zeros((len(inputs.flops), *choices.legal.shape), np.float32)
        for i, plan in enumerate(plans):
            table[:, np.asarray(choices.legal[:, i]), i] = plan.T
        state = optimizer.init(params[number])
        rows = np.arange(len(table))
        drawn = rng.choice(len(chances), (_FIT_STEPS, _FIT_HOLDINGS), p=chances / chances.sum())
        for own in drawn:
            own = own if number else rows
            batch = (
                number,
                choices,
                CardInputs(*(field[own] for field in inputs)),
                table[own].transpose(1, 2, 0),
            )
            params[number], state = step(params[number], state, *batch)
    return TowerPolicy(game, model.config, params)


if __name__ == "__main__":
    app.run(lambda _: harness.run_parts([capacity, noise, memory], _PARTS.value))
