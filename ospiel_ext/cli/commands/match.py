"""`ospiel-ext match`."""

from ospiel_ext import parsing
from ospiel_ext.cli import policies
from ospiel_ext.evaluation.matches import match
from ospiel_ext.options import Values, option, options
from ospiel_ext.solving import progress

USAGE = f"""match A B

Prints what policy A wins against policy B. Each deal is played from each seat.
{policies.POLICY_HELP}"""


@options
class MatchFlags(policies.PolicyFlags):
    json: bool = option(False, "Print one JSON object.")
    num_games: int = option(100_000, "The games to play.", low=1)
    seed: int = policies.seed_option()
    hand_histories: str | None = policies.histories_option()


COMMAND = parsing.Command(USAGE, 2, MatchFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Plays a match."""
    flags = MatchFlags(**given)
    game, (a, b) = flags.load(names)
    with progress.showing("match", is_one_task=True):
        result = match(
            game,
            a,
            b,
            flags.num_games,
            flags.seed,
            hand_histories=flags.hand_histories,
            names=(names[0], names[1]),
        )
    if flags.json:
        print(policies.as_json({"game": str(game), "a": names[0], "b": names[1]}, result))
    else:
        print(f"Game: {game}\n{names[0]} against {names[1]}, in {result.num_games:,} games:")
        print(f"{result}; after ± is the standard error.")
    return 0
