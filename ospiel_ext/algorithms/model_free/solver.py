"""The regret methods that learn from episodes alone."""

from ospiel_ext.algorithms.model_free.algorithm import (
    DeepDiscountedCFR,
    DeepPredictiveCFR,
    HistoryValueCFR,
    ModelFreeCFR,
)
from ospiel_ext.algorithms.model_free.config import (
    DiscountedConfig,
    DREAMConfig,
    ESCHERConfig,
    PredictiveConfig,
)
from ospiel_ext.solving.solver import Solver


class DREAM(Solver):
    """Deep CFR by outcome sampling, with a learned baseline (Steinberger et al.)."""

    name = "dream"
    Config = DREAMConfig
    algorithm_class = ModelFreeCFR


class ESCHER(Solver):
    """Deep CFR by a history value alone, with no importance weights (McAleer et al.)."""

    name = "escher"
    Config = ESCHERConfig
    algorithm_class = HistoryValueCFR


class VRDeepDCFRPlus(Solver):
    """DCFR+ with bootstrapped networks, from episodes with a learned baseline (Xu et al.)."""

    name = "vr_deep_dcfr_plus"
    Config = DiscountedConfig
    algorithm_class = DeepDiscountedCFR


class VRDeepPDCFRPlus(Solver):
    """PDCFR+ from episodes, with a second network that predicts the next regrets (Xu et al.)."""

    name = "vr_deep_pdcfr_plus"
    Config = PredictiveConfig
    algorithm_class = DeepPredictiveCFR
