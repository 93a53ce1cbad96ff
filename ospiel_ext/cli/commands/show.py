"""`ospiel-ext show`."""

from ospiel_ext import errors, parsing
from ospiel_ext.cli import policies
from ospiel_ext.options import Values, option, options
from ospiel_ext.plotting import page

USAGE = f"""show POLICY [--out=FILE]

Writes one HTML page: hold'em as a hand grid to click through, and other games as a table.
{policies.POLICY_HELP}"""


@options
class ShowFlags(policies.PolicyFlags):
    out: str = option("strategy.html", "The page to write.")
    flops: str | None = option(
        None, 'The flops to choose from, as in "AsKd2c,7h7d2s"; in a subgame, its further cards.'
    )
    betting: str = option("", 'A line of hold\'em to start at, however rare, as in "r6 c".')
    max_points: int = option(
        page.DEFAULT_POINTS, "The points of the betting to keep, before and on each flop.", low=1
    )


COMMAND = parsing.Command(USAGE, 1, ShowFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Writes the page."""
    flags = ShowFlags(**given)
    if not flags.out.lower().endswith((".html", ".htm")):
        raise errors.InvalidArgumentError(f"--out must end in .html, not {flags.out!r}.")
    game, (policy,) = flags.load(names)
    flops = flags.flops.split(",") if flags.flops else None
    page.save_page(
        policy,
        flags.out,
        game=game,
        flops=flops,
        betting=flags.betting,
        max_points=flags.max_points,
    )
    print(f"Wrote {flags.out}; open it in a browser.")
    return 0
