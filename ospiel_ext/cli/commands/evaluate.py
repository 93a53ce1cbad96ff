"""`ospiel-ext evaluate`."""

from ospiel_ext import errors
from ospiel_ext.algorithms.shared_options import max_nodes_option
from ospiel_ext.cli import parsing, policies
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.evaluation.local_best_response import exploitability_bound
from ospiel_ext.games.capabilities import has_ranges
from ospiel_ext.games.units import big_blind, describe_value
from ospiel_ext.options import option, options

USAGE = f"""evaluate POLICY

Prints the exact exploitability or, where hold'em is too large for that, a lower bound.
{policies.POLICY_HELP}"""


@options
class EvaluateFlags(policies.PolicyFlags):
    json: bool = option(False, "Print one JSON object.")
    max_nodes: int = max_nodes_option()
    num_games: int = option(100_000, "The hands that a lower bound is measured on.", low=1)
    seed: int = policies.seed_option()


def run(arguments: list[str]) -> int:
    """Scores a policy."""
    flags, names = parsing.parse_command(EvaluateFlags, USAGE, arguments, 1)
    game, (policy,) = flags.load(names)
    try:
        total = nash_conv(game, policy, max_nodes=flags.max_nodes)
    except errors.GameTooLargeError:
        if not has_ranges(game):
            raise errors.GameTooLargeError(
                f"{game} has more than max_nodes={flags.max_nodes:,} histories, and a lower bound "
                "is for our hold'em games only. Raise --max_nodes, or use `ospiel-ext match`."
            ) from None
        bound = exploitability_bound(game, policy, flags.num_games, flags.seed)
        if flags.json:
            result = {"game": str(game), "exact": False, "lower_bound": bound.mean}
            policies.print_json(result, bound)
        else:
            print(f"Game: {game}\nToo large to score exactly; {bound}")
            print(f"That is what a local best response won in {bound.num_games:,} hands.")
        return 0
    value, blind = total / game.num_players(), big_blind(game)
    if flags.json:
        scores = {"exploitability": value, "nash_conv": total}
        scores["mbb_per_game"] = blind and 1000 * value / blind
        policies.print_json({"game": str(game), "exact": True, **scores})
    else:
        print(f"Game:           {game}")
        print(f"Exploitability: {describe_value(game, value)}")
        print(f"NashConv:       {describe_value(game, total)}")
    return 0
