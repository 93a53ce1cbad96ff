"""The methods for large games, by their exact exploitability in phantom tic-tac-toe."""

from claims.experiments import (
    Experiment,
    Results,
    markdown,
    median_at,
    on_seeds,
    spread,
    values_at,
)

_GAME = "phantom_ttt"
_NODES = 10_000_000
_SECONDS = 30
_LONG_MARKS = (20, 40, 100)  # seconds
_METHODS = (
    "deep_mmd",
    "ppo",
    "rnad",
    "nfsp",
    "psro",
    "deep_cfr",
    "dncfr",
    "dream",
    "escher",
    "vr_deep_dcfr_plus",
    "vr_deep_pdcfr_plus",
)
_VARIANTS = {
    "`deep_mmd` with no moving magnet": ("deep_mmd", {"magnet_weight": 0.0}),
    "`deep_mmd` with a Q critic": ("deep_mmd", {"critic": "q"}),
    "`mccfr`, on the visited states": ("mccfr", {}),
}


def _compared(results: Results) -> str:
    rows = (
        [
            label,
            spread(values_at(runs, "exploitability", 0)),
            f"{median_at(runs, 'seconds', 0):.0f}",
            spread(values_at(runs, "exploitability", 1)),
        ]
        for label, runs in results.items()
    )
    header = ["Method", f"After {_NODES:,} nodes", "Seconds for those", f"After {_SECONDS} s"]
    return markdown(header, rows)


def _along_the_run(results: Results) -> str:
    rows = (
        [label, *(spread(values_at(runs, "exploitability", i)) for i in range(len(_LONG_MARKS)))]
        for label, runs in results.items()
    )
    return markdown(["Method", *(f"{seconds} s" for seconds in _LONG_MARKS)], rows)


_SETTINGS = {f"`{name}`": (name, {}) for name in _METHODS} | _VARIANTS
EXPERIMENTS = [
    Experiment(
        "phantom_ttt",
        {
            label: on_seeds("by_nodes_and_seconds", name, _GAME, [_NODES, _SECONDS], **options)
            for label, (name, options) in _SETTINGS.items()
        },
        _compared,
    ),
    Experiment(
        "phantom_ttt_default",
        {"`deep_mmd`": on_seeds("by_seconds", "deep_mmd", _GAME, _LONG_MARKS)},
        _along_the_run,
    ),
]
