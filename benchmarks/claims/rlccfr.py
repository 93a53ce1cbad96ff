"""RLCCFR: a contest with fixed solvers in unfamiliar games, and the paper's figures and table."""

import statistics
from typing import Any

import harness

from claims.choosing import RIVALS
from claims.experiments import (
    Experiment,
    Results,
    markdown,
    median_at,
    median_curve,
    on_seeds,
    spread,
    values_at,
)
from claims.records import Job
from ospiel_ext.algorithms.rlccfr.menus import FACTORS, Combination

# Each game with its budget, in nominal seconds. The DQNs were trained on none of these kinds.
_CONTESTS = {
    "Liar's dice": ("liars_dice", 0.5),
    "Liar's poker": ("python_liars_poker(hand_length=2,num_digits=2)", 0.5),
    "Battleship": (
        "battleship(board_height=2,board_width=2,ship_sizes=[2],ship_values=[1.0],num_shots=3)",
        0.5,
    ),
    "Sheriff": ("sheriff(max_bribe=4,max_items=5,num_rounds=4)", 0.5),
    "Oh Hell": ("oh_hell(players=3,num_suits=2,num_cards_per_suit=5,num_tricks_fixed=1)", 0.5),
    "Bargaining": ("bargaining(max_turns=3,max_num_instances=30)", 0.5),
    "An auction of two": ("first_sealed_auction(players=2,max_value=30)", 0.5),
    "An auction of four, in a hurry": ("first_sealed_auction(players=4,max_value=8)", 0.15),
}
_SELECTORS: dict[str, dict[str, Any]] = {
    "Trained DQNs": {},
    "The same, frozen": {"keep_learning": False},
    "The same, with nothing carried over": {"carry_over": False},
    "Bandit": {"selector": "bandit"},
}
_COMPARED = ("Trained DQNs", "Bandit")  # game by game

# Each game with the alphas and betas of its figure, and a slice of about 20 full-width iterations.
_FIGURES = {
    "2. Kuhn": ("kuhn_poker", [(1.0, 0.4), (0.8, 0.6), (0.9, 0.5)], 1e-4),
    "3. Leduc": ("leduc_poker", [(0.6, 1.0), (0.4, 0.9), (0.2, 0.8)], 6e-4),
    "4. Royal": ("python_royal_poker", [(0.7, 0.8), (0.6, 0.6), (0.4, 0.9)], 0.04),
    "5. Goofspiel": (
        "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
        [(0.6, 0.6), (0.5, 0.8), (0.2, 0.7)],
        2e-4,
    ),
}
_MARKS = (10, 30, 100, 300, 1000)
_ROYAL_MARKS = (10, 30, 60, 100, 200)  # An iteration with a network takes seconds there.
_TABLE_4 = ("kuhn_poker", [(0.3, 0.8), (0.4, 0.7), (0.8, 1.0)], 2e-3)
_PAPERS_SPEEDS = {
    "CFR": (162, 154),
    "LCFR": (118, 124),
    "ECFR": (128, 134),
    "DCFR": (110, 115),
    "MCCFR": (208, 213),
    "Deep CFR": (90, 96),
    "RLCCFR": (212, 216),
}


def _name(rival: Combination) -> str:
    return f"`{rival.update}`" + ("" if rival.is_plain else f", {rival.sampling}".replace("_", " "))


def _contestants(game: str, budget: float) -> dict[str, list[Job]]:
    jobs = {}
    for rival in RIVALS:
        runs = on_seeds("to_the_goal", "composed_cfr", game, [budget], **rival._asdict())
        jobs[_name(rival)] = runs[:1] if rival.is_plain else runs  # A rule draws nothing at random.
    for label, options in _SELECTORS.items():
        runs = on_seeds("to_the_goal", "rlccfr", game, [budget], **options)
        jobs[label] = runs if label in _COMPARED else runs[:1]
    return jobs


def _contest(results: Results) -> str:
    def work(game: str, label: str, field: str = "work") -> float:
        return median_at(results[f"{game}/{label}"], field)

    def ratios(game: str, label: str) -> list[float]:
        return [
            x / work(game, winners[game]) for x in values_at(results[f"{game}/{label}"], "work")
        ]

    def total(label: str, field: str) -> str:
        is_cut = not all(work(game, label, "reached") for game in _CONTESTS)
        return f"{'over ' * is_cut}{sum(work(game, label, field) for game in _CONTESTS):.1f}"

    rivals = [_name(rival) for rival in RIVALS]
    winners = {game: min(rivals, key=lambda x, game=game: work(game, x)) for game in _CONTESTS}
    by_game = (
        [
            game,
            f"{work(game, winner, 'goal'):.1e}",
            winner,
            f"{work(game, winner):.2f}",
            *(spread(ratios(game, label), ".1f") for label in _COMPARED),
        ]
        for game, winner in winners.items()
    )
    rivals.sort(key=lambda label: sum(work(game, label) for game in _CONTESTS))
    in_all = (
        [
            label,
            sum(statistics.median(ratios(game, label)) <= 2 for game in _CONTESTS),
            total(label, "work"),
            total(label, "seconds"),
        ]
        for label in [*_SELECTORS, *rivals[:3]]
    )
    first = [
        "Game",
        "Goal",
        "The best fixed solver",
        "Its work, s",
        "The DQNs' ratio",
        "The bandit's",
    ]
    second = ["Method", "Games within twice the best", "Work in all, s", "By the clock, s"]
    return f"{markdown(first, by_game)}\n\n{markdown(second, in_all)}"


def _papers_methods(
    measure: str,
    marks: tuple[int, ...],
    game: str,
    weights: list[tuple[float, float]],
    slice_seconds: float,
) -> dict[str, list[Job]]:
    def jobs(algorithm: str, **options: Any) -> list[Job]:
        return on_seeds(measure, algorithm, game, marks, **options)

    rewards = {}
    for factor, (alpha, beta) in zip(FACTORS, weights, strict=True):
        rewards |= {f"alpha_{factor}": alpha, f"beta_{factor}": beta}
    return {
        **{name: jobs(name.lower()) for name in ("CFR", "LCFR", "ECFR", "DCFR")},
        "MCCFR": jobs("mccfr", batch_size=1),
        "Deep CFR": jobs("deep_cfr", merge=True, num_traversals=100, train_steps=10),
        "RLCCFR": jobs("rlccfr", preset="paper", slice_seconds=slice_seconds, **rewards),
        "RLCCFR, our defaults": jobs("rlccfr", slice_seconds=slice_seconds),
    }


def _by_figure(results: Results) -> dict[str, Results]:
    figures: dict[str, dict] = {}
    for label, runs in results.items():
        title, _, method = label.partition("/")
        figures.setdefault(title, {})[method] = runs
    return figures


def _at_the_end(results: Results) -> str:
    figures = _by_figure(results)
    rows = (
        [method, *(spread(values_at(x[method], "exploitability"), ".1e") for x in figures.values())]
        for method in next(iter(figures.values()))
    )
    return markdown(["Method", *figures], rows)


def _draw(results: Results) -> None:
    panels = [
        (title, "iteration", {method: median_curve(runs) for method, runs in methods.items()})
        for title, methods in _by_figure(results).items()
    ]
    harness.plot("rlccfr", panels)


def _speeds(results: Results) -> str:
    def ours(runs: list, index: int) -> str:
        return spread([run[index].iteration / run[index].seconds for run in runs], ",.0f")

    rows = []
    for method, runs in results.items():
        theirs = _PAPERS_SPEEDS.get(method, ("", ""))
        rows.append([method, theirs[0], ours(runs, 0), theirs[1], ours(runs, 1)])
    return markdown(["Method", "The paper, to 1,000", "Here", "The paper, to 10,000", "Here"], rows)


EXPERIMENTS = [
    Experiment(
        "rlccfr_contest",
        {
            f"{title}/{label}": jobs
            for title, contest in _CONTESTS.items()
            for label, jobs in _contestants(*contest).items()
        },
        _contest,
    ),
    Experiment(
        "rlccfr_figures",
        {
            f"{title}/{label}": jobs
            for title, figure in _FIGURES.items()
            for label, jobs in _papers_methods(
                "by_inner_iterations", _ROYAL_MARKS if "Royal" in title else _MARKS, *figure
            ).items()
        },
        _at_the_end,
        _draw,
    ),
    Experiment("rlccfr_speeds", _papers_methods("inner_speed", (1000, 10_000), *_TABLE_4), _speeds),
]
