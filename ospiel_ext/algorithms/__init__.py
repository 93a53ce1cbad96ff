"""The algorithms. Each class takes a game, and its options by keyword or as its `Config`.

>>> solver = DCFR(game, alpha=2.0)
>>> solver = DCFR(game, DCFR.Config(alpha=2.0))
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from ospiel_ext import _moved

if TYPE_CHECKING:
    from ospiel_ext.algorithms.cfr.full_width import (
        CFR,
        DCFR,
        ECFR,
        HSDCFR,
        LCFR,
        CFRPlus,
        DCFRPlus,
        ECFRPlus,
        HSPCFRPlus,
        LCFRPlus,
        PCFRPlus,
        PDCFRPlus,
        SAPCFRPlus,
    )
    from ospiel_ext.algorithms.cfr.monte_carlo import MCCFR, RSMCCFR, RSMCCFRPlus
    from ospiel_ext.algorithms.deep_cfr.solver import ContinuousDeepCFR, DeepCFR
    from ospiel_ext.algorithms.dncfr.solver import DNCFR
    from ospiel_ext.algorithms.mmd.solver import PPO, DeepMMD
    from ospiel_ext.algorithms.mmd.tabular import MMD
    from ospiel_ext.algorithms.model_free.solver import (
        DREAM,
        ESCHER,
        VRDeepDCFRPlus,
        VRDeepPDCFRPlus,
    )
    from ospiel_ext.algorithms.nfsp.fsp import FSP
    from ospiel_ext.algorithms.nfsp.solver import NFSP
    from ospiel_ext.algorithms.nfsp.xfp import XFP
    from ospiel_ext.algorithms.progress import Metrics
    from ospiel_ext.algorithms.rlccfr.fixed import CFRBR, RCFR, ComposedCFR
    from ospiel_ext.algorithms.rlccfr.solver import RLCCFR
    from ospiel_ext.algorithms.solver import Solver
    from ospiel_ext.algorithms.vcfr.solver import PSRLCFR, VCFR

__all__ = [
    "CFR",
    "CFRBR",
    "DCFR",
    "DNCFR",
    "DREAM",
    "ECFR",
    "ESCHER",
    "FSP",
    "HSDCFR",
    "LCFR",
    "MCCFR",
    "MMD",
    "NFSP",
    "PPO",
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
    "DeepMMD",
    "ECFRPlus",
    "HSPCFRPlus",
    "LCFRPlus",
    "Metrics",
    "PCFRPlus",
    "PDCFRPlus",
    "RSMCCFRPlus",
    "SAPCFRPlus",
    "Solver",
    "VRDeepDCFRPlus",
    "VRDeepPDCFRPlus",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        return _moved.submodule(__name__, name)
    solvers = importlib.import_module(f"{__name__}.registry").SOLVER_PATHS.values()
    paths = [*solvers, "progress:Metrics", "solver:Solver"]
    return pkgutil.resolve_name(f"{__name__}.{next(p for p in paths if p.endswith(f':{name}'))}")


def __dir__() -> list[str]:
    return __all__
