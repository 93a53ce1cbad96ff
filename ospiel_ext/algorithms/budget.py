"""When a run stops, and when it is evaluated."""

from ospiel_ext.options import Options, option, options


@options
class Budget(Options):
    """A run stops at whichever of its limits comes first."""

    iterations: int | None = option(None, "Stop at this many iterations.", low=0, high=2**31 - 1)
    seconds: float | None = option(None, "Stop after this much wall-clock time.", low=0)
    target_exploitability: float | None = option(
        None, "Stop at the first evaluation that is at most this.", low=0
    )
    eval_every: int | None = option(
        None, "Iterations between evaluations. By default the gap grows with the run.", low=1
    )

    @property
    def is_bounded(self) -> bool:
        return (self.iterations, self.seconds, self.target_exploitability) != (None, None, None)

    def next_evaluation(self, iteration: int) -> int:
        """Returns the first later iteration to evaluate; it never depends on the clock.

        The default gap is the largest of 1, 2, 5, 10, 20, ... that is at most a fifth of the run
        so far, which spreads the points evenly on a logarithmic axis.
        """
        decade = 10 ** (len(str(iteration // 5)) - 1)
        gap = self.eval_every or max(
            [m * decade for m in (1, 2, 5) if 5 * m * decade <= iteration], default=1
        )
        return (iteration // gap + 1) * gap
