"""A mean that was measured on a sample, with its standard error."""

import dataclasses
import math

import numpy as np


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A value per game, in the game's own unit."""

    mean: float
    stderr: float
    interval: tuple[float, float]  # of 95% confidence
    num_games: int  # 0 if none was played
    big_blind: float | None  # None unless the game is poker
    is_lower_bound: bool = False  # on exploitability, rather than the result of a match
    num_flops: int | None = None  # where flops were scored exactly, instead of games played
    episodes: int | None = None  # where a response was trained, how many it learned from

    @property
    def mbb_per_game(self) -> float | None:
        """The mean in thousandths of a big blind; None unless the game is poker."""
        return None if self.big_blind is None else 1000 * self.mean / self.big_blind

    def __str__(self) -> str:
        text = f"{self.mean:.4g} ± {self.stderr:.2g} "
        if self.big_blind is None:
            text += "utility per game"
        else:
            error = 1000 * self.stderr / self.big_blind
            text += f"chips per game ({self.mbb_per_game:,.1f} ± {error:,.1f} mbb/g)"
        return f"lower bound on exploitability: {text}" if self.is_lower_bound else text


def of_samples(samples: np.ndarray, num_games: int, big_blind: float | None) -> Estimate:
    """Returns the estimate from independent samples. One alone has an infinite error."""
    mean = float(samples.mean())
    count = len(samples)
    stderr = float(samples.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf
    reach = stderr * student_quantile(count, 0.975)
    return Estimate(mean, stderr, (mean - reach, mean + reach), num_games, big_blind)


def student_quantile(num_samples: int, level: float) -> float:
    """Returns a quantile of Student's t for a sample's mean."""
    from scipy import special  # Importing it would slow every start.

    return float(special.stdtrit(max(num_samples - 1, 1), level))
