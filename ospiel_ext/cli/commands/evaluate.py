"""`ospiel-ext evaluate`."""

import sys

import pyspiel

from ospiel_ext import errors, parsing
from ospiel_ext.cli import policies
from ospiel_ext.evaluation.bounds import exploitability_bound, exploitability_interval
from ospiel_ext.evaluation.exploitability import score
from ospiel_ext.evaluation.leaks import exploitability_by_line
from ospiel_ext.exports.locked_states import LockedStates, load_locks
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.units import describe_interval, describe_returns, scope_of_scores
from ospiel_ext.options import Values, option, options
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.solving import progress
from ospiel_ext.solving.algorithm import max_nodes_option
from ospiel_ext.storage.archive import reporting_damage
from ospiel_ext.storage.run_folder import RunFolder

USAGE = f"""evaluate POLICY

Prints the exact exploitability and each player's value or, where the game is too large for that, a
lower bound. The best response plays --game, which on the flop may have more sizes than the policy.
{policies.POLICY_HELP}"""

_LONG_SECONDS = 120.0
_MOST_LINES = 20


@options
class EvaluateFlags(policies.PolicyFlags):
    json: bool = option(False, "Print one JSON object.")
    by_line: bool = option(False, "Show on which lines of betting the best responses gain most.")
    max_nodes: int = max_nodes_option()
    seconds: float | None = option(
        None,
        "On the flop, give an interval from as many flops as this time allows. In any other game, "
        "train a response for this long, and give what it wins as a lower bound.",
        low=0,
    )
    episodes: int | None = option(None, "In any game, train that response on this many.", low=1)
    num_games: int = option(100_000, "The games that a lower bound is measured on.", low=1)
    seed: int = policies.seed_option()
    locks: str | None = option(
        None, "Score the game in which these states are locked. A run folder brings its own."
    )

    @property
    def is_budgeted(self) -> bool:
        return (self.seconds, self.episodes) != (None, None)


COMMAND = parsing.Command(USAGE, 1, EvaluateFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Scores a policy."""
    flags = EvaluateFlags(**given)
    game, (policy,) = flags.load(names)
    path = flags.locks or (names[0] if _has_locks(names[0]) and not flags.is_budgeted else None)
    if path and flags.is_budgeted:
        raise errors.InvalidArgumentError(
            "Locks are scored exactly; leave --seconds and --episodes out."
        )
    if flags.by_line and (flags.locks or flags.is_budgeted):
        raise errors.InvalidArgumentError(
            "--by_line breaks down the exact score without locks. Leave --locks, --seconds and "
            "--episodes out."
        )
    locks = load_locks(path, game=game) if path else None
    game, policy = forms_of(game).resolve(policy, flags.max_nodes)
    forms = forms_of(game)
    with progress.showing("evaluate", is_one_task=True):
        if flags.by_line:
            lines = _by_line(game, policy, flags)
        elif flags.episodes is None and flags.is_budgeted and forms.has_score_interval:
            lines = _interval(game, policy, flags)
        elif flags.is_budgeted:
            lines = _bound(game, policy, flags)
        else:
            try:
                lines = _exact(game, policy, flags, locks)
            except errors.GameTooLargeError:
                if locks or (forms.has_range_form and forms.needs_exact_solution):
                    raise
                lines = _bound(game, policy, flags)
    print(*lines, sep="\n")
    return 0


def _has_locks(name: str) -> bool:
    folder = RunFolder(name, writes=False)
    if not folder.config.is_file():
        return False
    with reporting_damage(folder.config, "run"):
        return bool(folder.read_config()["options"].get("locks"))


def _exact(
    game: pyspiel.Game, policy: PolicyLike, flags: EvaluateFlags, locks: LockedStates | None
) -> list[str]:
    forms = forms_of(game)
    on_ranges = forms.range_evaluator()
    seconds = on_ranges.seconds_to_score(policy, flags.max_nodes) if on_ranges else 0
    if seconds > _LONG_SECONDS:
        print(
            f"This may take {seconds / 60:,.0f} minutes. For an interval, pass --seconds.",
            file=sys.stderr,
        )
    total, returns = score(game, policy, flags.max_nodes, locks)
    free = score(game, policy, flags.max_nodes).nash_conv / game.num_players() if locks else None
    value = total / game.num_players()
    if flags.json:
        scores = {"exploitability": value, "nash_conv": total, "expected_returns": returns}
        scores["mbb_per_game"] = forms.big_blind and 1000 * value / forms.big_blind
        more: Values = (
            {"locked_states": len(locks), "exploitability_without_locks": free} if locks else {}
        )
        more["score_notes"] = scope_of_scores(game, len(locks or ()))
        return [policies.as_json({"game": str(game), "exact": True, **scores, **more})]
    heading = _heading(game, policy, len(locks or ()))
    if free is not None:
        heading.append(f"Without the locks, the exploitability is {forms.describe_value(free)}.")
    return [
        *heading,
        f"Exploitability: {forms.describe_value(value)}",
        f"NashConv:       {forms.describe_value(total)}",
        describe_returns(game, returns),
    ]


def _by_line(game: pyspiel.Game, policy: PolicyLike, flags: EvaluateFlags) -> list[str]:
    leaks = exploitability_by_line(game, policy, max_nodes=flags.max_nodes)
    total = sum(leak.amount for leak in leaks)
    if flags.json:
        scores = {"exploitability": total, "lines": [leak._asdict() for leak in leaks]}
        return [policies.as_json({"game": str(game), "exact": True, **scores})]
    largest = sorted(leaks, key=lambda leak: -abs(leak.amount))[:_MOST_LINES]
    rest = total - sum(leak.amount for leak in largest)
    return [
        *_heading(game, policy),
        f"Exploitability: {forms_of(game).describe_value(total)}",
        "    Amount  Responder    Reach  Usual reach  Line",
        *(
            f"{x.amount:10.4g}  {x.responder:9}  {x.reach:7.2%}  {x.usual_reach:11.2%}  "
            + (" ".join(x.line.split()) or "(the start)")
            for x in largest
        ),
        *([f"{rest:10.4g}  on the other lines"] if len(leaks) > len(largest) else []),
    ]


def _interval(game: pyspiel.Game, policy: PolicyLike, flags: EvaluateFlags) -> list[str]:
    found = exploitability_interval(
        game, policy, flags.seconds or 0, seed=flags.seed, max_nodes=flags.max_nodes
    )
    if flags.json:
        result = {"game": str(game), "exact": not found.stderr, "exploitability": found.mean}
        return [policies.as_json(result, found)]
    return [
        *_heading(game, policy),
        f"Exploitability: {describe_interval(game, *found.interval)}",
        f"That is a 95% interval, from {found.num_flops:,} flops.",
    ]


def _bound(game: pyspiel.Game, policy: PolicyLike, flags: EvaluateFlags) -> list[str]:
    budget: Values = {name: vars(flags)[name] for name in ("seconds", "episodes", "max_nodes")}
    bound = exploitability_bound(game, policy, flags.num_games, flags.seed, **budget)
    if flags.json:
        return [
            policies.as_json({"game": str(game), "exact": False, "lower_bound": bound.mean}, bound)
        ]
    opening = "A" if flags.is_budgeted else "Too large to score exactly;"
    lines = [f"Game: {game}", *scope_of_scores(game), f"{opening} {bound}"]
    if bound.episodes is not None:
        lines.append(
            f"That is what a response gained in {bound.num_games:,} fresh games, after it had "
            f"learned from {bound.episodes:,}."
        )
    elif bound.num_flops:
        lines.append(f"That is what a best response with a menu won on {bound.num_flops:,} flops.")
    elif bound.num_games:
        lines.append(f"That is what a local best response won in {bound.num_games:,} hands.")
    return lines


def _heading(game: pyspiel.Game, policy: PolicyLike, num_locks: int = 0) -> list[str]:
    lines = [f"Game:           {game}"]
    trained = getattr(policy, "own_game", policy.game)
    if trained is not game and str(trained) != str(game):
        lines.append(f"The best response plays that game. The policy is for {trained}.")
    return lines + scope_of_scores(game, num_locks)
