"""The algorithms. Each class takes a game, and its options by keyword or as its `Config`.

>>> solver = DCFR(game, alpha=2.0)
>>> solver = DCFR(game, DCFR.Config(alpha=2.0))
"""

from ospiel_ext.algorithms.cfr.full_width import (
    CFR,
    DCFR,
    ECFR,
    LCFR,
    CFRPlus,
    DCFRPlus,
    ECFRPlus,
    LCFRPlus,
    PCFRPlus,
    PDCFRPlus,
)
from ospiel_ext.algorithms.cfr.monte_carlo import MCCFR, RSMCCFR, RSMCCFRPlus
from ospiel_ext.algorithms.deep_cfr.config import ContinuousDeepCFR, DeepCFR
from ospiel_ext.algorithms.dncfr.facade import DNCFR
from ospiel_ext.algorithms.nfsp.config import NFSP
from ospiel_ext.algorithms.nfsp.xfp import FSP, XFP
from ospiel_ext.algorithms.progress import Metrics
from ospiel_ext.algorithms.rlccfr.config import RLCCFR
from ospiel_ext.algorithms.rlccfr.fixed import CFRBR, RCFR, ComposedCFR
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.algorithms.vcfr.solver import PSRLCFR, VCFR

__all__ = [
    "CFR",
    "CFRBR",
    "DCFR",
    "DNCFR",
    "ECFR",
    "FSP",
    "LCFR",
    "MCCFR",
    "NFSP",
    "PSRLCFR",
    "RCFR",
    "RLCCFR",
    "RSMCCFR",
    "VCFR",
    "XFP",
    "CFRPlus",
    "ComposedCFR",
    "ContinuousDeepCFR",
    "DCFRPlus",
    "DeepCFR",
    "ECFRPlus",
    "LCFRPlus",
    "Metrics",
    "PCFRPlus",
    "PDCFRPlus",
    "RSMCCFRPlus",
    "Solver",
]
