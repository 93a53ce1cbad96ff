"""The solvers that learn a game's chance and rewards by playing it."""

from ospiel_ext.algorithms.vcfr.algorithm import InformationGainCFR, PosteriorSamplingCFR
from ospiel_ext.algorithms.vcfr.config import PSRLConfig, VCFRConfig
from ospiel_ext.solving.solver import Solver


class VCFR(Solver):
    """CFR with information gain, which learns chance and rewards by playing (Qiu et al.)."""

    name = "vcfr"
    Config = VCFRConfig
    algorithm_class = InformationGainCFR


class PSRLCFR(Solver):
    """CFR on posterior samples, which learns chance and rewards by playing (Zhou et al.)."""

    name = "psrl_cfr"
    Config = PSRLConfig
    algorithm_class = PosteriorSamplingCFR
