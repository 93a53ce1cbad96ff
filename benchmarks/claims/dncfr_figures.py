"""DNCFR in games that are enumerated: our defaults, the paper's settings, and figures 4 and 5."""

import functools

import harness

from claims.dncfr import GAME, MARKS, at_the_papers_marks
from claims.experiments import (
    Experiment,
    Results,
    Runs,
    markdown,
    median_curve,
    on_seeds,
    spread,
    values_at,
)

_ONE_CARD = "python_one_card_poker"
_EARLY_MARKS = MARKS[:5]
_TWO_TABLES = {"regret_store": "table", "average_store": "table"}
_FEW_EPOCHS = {"max_epochs": 20, "average_max_epochs": 20}  # The paper allows 2,000.
_NO_STOPPING = {"stop_loss": 0.0, "average_stop_loss": 0.0}
_CLONED_AT = 10

_timed = functools.partial(on_seeds, "by_iterations", "dncfr")
_untimed = functools.partial(on_seeds, "untimed", "dncfr")

_METHODS = {
    "Our defaults": _timed(GAME, MARKS),
    "`rs_mccfr_plus`, with our batch": on_seeds(
        "by_iterations", "rs_mccfr_plus", GAME, MARKS, baseline=False, batch_size=20_000
    ),
    "Two tables, with the paper's settings": _timed(GAME, MARKS, preset="paper", **_TWO_TABLES),
    "XFP": on_seeds("by_iterations", "xfp", GAME, MARKS),
}
_EACH_NETWORK = {
    "Two tables": _untimed(GAME, _EARLY_MARKS, **_TWO_TABLES),
    "The regret network": _untimed(GAME, _EARLY_MARKS, average_store="table"),
    "The average network": _untimed(GAME, _EARLY_MARKS, regret_store="table"),
    "Both networks": _METHODS["Our defaults"],
}
_WARM_STARTS = {
    f"From `{name}`": on_seeds(
        "after_cloning", "dncfr", GAME, [_CLONED_AT, 20, 50], warm_start=[name, _CLONED_AT]
    )
    for name in ("cfr", "rs_mccfr_plus")
}
_ONE_CARD_POKER = {
    "One-Card Poker, two tables": _timed(_ONE_CARD, MARKS[:4], preset="paper", **_TWO_TABLES),
    "One-Card Poker, the networks": _timed(_ONE_CARD, MARKS[:4], preset="paper"),
    "One-Card Poker, our defaults": _timed(_ONE_CARD, MARKS[:4]),
}
_SHORT_FITS = {
    "No-limit Leduc, two tables": _timed(GAME, MARKS[:4], preset="paper", **_TWO_TABLES),
    "No-limit Leduc, the networks with 20 epochs a fit": _timed(
        GAME, MARKS[:4], preset="paper", **_FEW_EPOCHS
    ),
    "The same with no stopping loss": _timed(
        GAME, MARKS[:2], preset="paper", **_FEW_EPOCHS, **_NO_STOPPING
    ),
}


def _each_part(results: Results) -> str:
    networks = (
        [label, spread(values_at(results[label], "exploitability", len(_EARLY_MARKS) - 1))]
        for label in _EACH_NETWORK
    )
    clones = (
        [
            label,
            spread(values_at(results[label], "source")),
            *(spread(values_at(results[label], "exploitability", index)) for index in (0, -1)),
        ]
        for label in _WARM_STARTS
    )
    first = markdown(["Sums", f"{_EARLY_MARKS[-1]} iterations"], networks)
    header = ["Warm start", f"The table at iteration {_CLONED_AT}", "Its clone", "At iteration 50"]
    return f"{first}\n\n{markdown(header, clones)}"


def _with_the_papers_fit(results: Results) -> str:
    def cell(runs: Runs, index: int) -> str:
        return spread(values_at(runs, "exploitability", index)) if index < len(runs[0]) else ""

    rows = ([label, cell(runs, 1), cell(runs, 3)] for label, runs in results.items())
    return markdown(["Game and sums", f"{MARKS[1]} iterations", f"{MARKS[3]} iterations"], rows)


def _draw_figure_4(results: Results) -> None:
    groups = {"No-limit Leduc": _METHODS, "Each network": _EACH_NETWORK, "Warm start": _WARM_STARTS}
    panels = [
        (
            title,
            "iteration",
            {label.replace("`", ""): median_curve(results[label]) for label in labels},
        )
        for title, labels in groups.items()
    ]
    harness.plot("dncfr_no_limit_leduc", panels)


def _draw_figure_5(results: Results) -> None:
    curves = {label.split(", ")[1]: median_curve(results[label]) for label in _ONE_CARD_POKER}
    harness.plot("dncfr_one_card_poker", [("One-Card Poker", "iteration", curves)])


EXPERIMENTS = [
    Experiment("dncfr_defaults", _METHODS, at_the_papers_marks),
    Experiment("dncfr_parts", _METHODS | _EACH_NETWORK | _WARM_STARTS, _each_part, _draw_figure_4),
    Experiment("dncfr_paper", _ONE_CARD_POKER | _SHORT_FITS, _with_the_papers_fit, _draw_figure_5),
]
