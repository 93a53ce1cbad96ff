"""How long RLCCFR's slices are, and which of them explore."""

from collections.abc import Sequence

from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.algorithms.rlccfr.costs import CHOOSING, Costs
from ospiel_ext.algorithms.rlccfr.trials import Trial, slice_costs

_TRAINED_EXPLORATION = 0.4  # The factor on the exploration rate of DQNs that come trained.


class Schedule:
    """Slices that grow with the run, so that a short run still makes several choices."""

    def __init__(self, costs: Costs, config: RLCCFRConfig) -> None:
        self._config = config
        self.shortest = 2 * costs.scoring + 5 * CHOOSING
        is_trained = config.is_pretrained or config.warm_start is not None
        self.exploration = config.exploration * (_TRAINED_EXPLORATION if is_trained else 1)

    def usual_slice(self, trials: Sequence[Trial]) -> float:
        """Returns the seconds of the next slice."""
        config = self._config
        if not config.slice_growth:
            return config.slice_seconds
        work = sum(slice_costs(trials))
        return min(max(config.slice_growth * work, self.shortest), config.slice_seconds)

    def exploring_slice(self, trials: Sequence[Trial]) -> float:
        """Returns the seconds of the next slice if it is due to explore, and otherwise 0."""
        if not self._config.is_pretrained:
            owed = sum(trial.spent * (self.exploration - trial.explored) for trial in trials)
            return self.usual_slice(trials) if owed > 0 else 0.0
        # Trained DQNs can start without exploring, so they wait until a third of a slice is due.
        costs = slice_costs(trials)
        shares = [self.exploration - trial.explored for trial in trials]
        owed = sum(cost * share for cost, share in zip(costs, shares, strict=True))
        seconds = self.usual_slice(trials) / 3
        return seconds if owed > seconds else 0.0
