"""Keeps the module paths that an earlier release's docs named, after their code has moved."""

import functools
import importlib
import importlib.machinery
import importlib.util
import sys
import types
from typing import Any

# For each old module, within `ospiel_ext`: the modules that hold its names now, and `old=new` for
# each name that has changed.
MOVED = {
    "algorithms.beliefs": "algorithms.vcfr.posterior Model=PossibleGame",
    "algorithms.collecting": "algorithms.deep_cfr.collection Harvest=SampleBatch "
    "Samples=MaskedSamples",
    "algorithms.compositions": "algorithms.rlccfr.combinations algorithms.rlccfr.menus "
    "Composite=ComposedState Workshop=Factory",
    "algorithms.deep_method": "algorithms.deep_cfr.solver",
    "algorithms.environments": "algorithms.vcfr.true_game CompiledEnvironment=SimulatedGame "
    "UserEnvironment=UsersGame compiled_environment=simulated_game",
    "algorithms.estimators": "algorithms.cfr.estimators Dice=BatchKey Estimate=UtilityEstimate "
    "Memory=Extras Sampled=MonteCarlo",
    "algorithms.explorers": "algorithms.vcfr.exploration Challenger=BestResponder "
    "Knowledge=VCFRState",
    "algorithms.full_width": "algorithms.cfr.full_width",
    "algorithms.objectives": "algorithms.deep_cfr.objectives algorithms.deep_cfr.continuous "
    "algorithms.deep_cfr.losses Sizes=TriedSizes strategy_losses=strategy_loss",
    "algorithms.regressions": "algorithms.deep_cfr.regressions remember=add",
    "algorithms.rules": "algorithms.cfr.rules",
    "algorithms.sampling": "algorithms.cfr.sampling ByAverageStrategy=AverageStrategySampling "
    "EveryOtherAction=EnumeratedOpponent EveryOwnAction=ExternalSampling "
    "OneOtherAction=SampledOpponent OneOwnAction=OutcomeSampling UniformSubset=RobustSampling",
    "algorithms.stored_networks": "algorithms.deep_cfr.average",
    "algorithms.stores": "algorithms.dncfr.stores algorithms.dncfr.targets DirectCode=SumTargets "
    "ShareAndTotalCode=ShareAndTotalTargets ShareCode=ShareTargets",
    "algorithms.tables": "algorithms.cfr.iteration",
    "algorithms.tabular": "algorithms.cfr.solver TableSolver=SequenceFormSolver",
    "algorithms.traversal": "algorithms.cfr.traversal Moves=Branches moves_like=branches_like",
    "algorithms.visits": "algorithms.cfr.visits Visits=TraversalLog record=log_traversals",
    "engine": "core",
    "engine.devices": "core.sharding ALONE=SINGLE_DEVICE SPLIT=SHARDED Team=DeviceMesh "
    "WHOLE=REPLICATED agree=all_reduce_max everyone=all_devices",
    "engine.records": "core.records",
    "networks.memories": "networks.buffers Memory=Buffer",
}


def install() -> None:
    """Puts a stand-in at each old path. It imports nothing until a name is asked of it."""
    for old, entry in MOVED.items():
        spec = importlib.machinery.ModuleSpec(f"ospiel_ext.{old}", None, is_package=old == "engine")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        vars(module)["__getattr__"] = functools.partial(_forwarded, spec.name, entry)


def submodule(package: str, name: str) -> types.ModuleType:
    """Returns a package's module, old or new, as if it had been imported."""
    path, is_package = f"{package}.{name}", "__path__" in vars(sys.modules[package])
    if path in sys.modules or (
        is_package and name[:1].isalpha() and importlib.util.find_spec(path)
    ):
        return importlib.import_module(path)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def _forwarded(module: str, entry: str, name: str) -> Any:
    found: dict[str, object] = {}
    # Tools probe every loaded module for names such as `__file__`, which must import nothing.
    for word in entry.split() if name == "__all__" or not name.startswith("__") else ():
        old, _, new = word.partition("=")
        found |= {old: found[new]} if new else vars(importlib.import_module(f"ospiel_ext.{word}"))
    found["__all__"] = [own for own in found if not own.startswith("_")]
    is_old_module = f"{module}.{name}" in sys.modules
    return found[name] if name in found and not is_old_module else submodule(module, name)
