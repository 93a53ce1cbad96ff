"""The solvers, rules, samplers and networks that can be chosen by name.

The package's own parts and a user's are in the same tables. Ours are listed by their paths, and
imported when they are first asked for, so that listing them needs no JAX.
"""

import pkgutil
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ospiel_ext import errors


class Registry:
    """The parts of one kind, by name.

    Attributes:
        kind: what the parts are called in messages, such as "rule".
    """

    def __init__(self, kind: str, paths: Mapping[str, str]) -> None:
        """`paths` gives each built-in part as "module:name", within this package."""
        self.kind = kind
        self._paths = dict(paths)
        self._users_parts: dict[str, Any] = {}

    def names(self) -> list[str]:
        """Returns the built-in names, followed by those that users have registered."""
        return [*self._paths, *self._users_parts]

    def users_names(self) -> list[str]:
        """Returns only the names that users have registered."""
        return list(self._users_parts)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names())

    def __getitem__(self, name: str) -> Any:
        if name not in self.names():
            raise errors.unknown_name(self.kind, name, self.names())
        if name in self._paths:
            return pkgutil.resolve_name(f"ospiel_ext.{self._paths[name]}")
        return self._users_parts[name]

    def add_built_in(self, name: str, path: str) -> None:
        """Lists one more part of this package."""
        self._paths[name] = path

    def add(self, name: str, part: object) -> None:
        """Registers a user's part. It replaces an earlier one, so a notebook cell can run again."""
        check_name(self.kind, name)
        if name in self._paths:
            raise errors.InvalidArgumentError(
                f"The package already has the {self.kind} {name!r}, and saved files rely on that "
                "name. Pass another with name=."
            )
        self._users_parts[name] = part


_FULL_WIDTH = {
    "cfr": "algorithms.cfr.full_width:CFR",
    "cfr_plus": "algorithms.cfr.full_width:CFRPlus",
    "lcfr": "algorithms.cfr.full_width:LCFR",
    "lcfr_plus": "algorithms.cfr.full_width:LCFRPlus",
    "dcfr": "algorithms.cfr.full_width:DCFR",
    "dcfr_plus": "algorithms.cfr.full_width:DCFRPlus",
    "ecfr": "algorithms.cfr.full_width:ECFR",
    "ecfr_plus": "algorithms.cfr.full_width:ECFRPlus",
    "pcfr_plus": "algorithms.cfr.full_width:PCFRPlus",
    "pdcfr_plus": "algorithms.cfr.full_width:PDCFRPlus",
    "hs_dcfr": "algorithms.cfr.full_width:HSDCFR",
    "hs_pcfr_plus": "algorithms.cfr.full_width:HSPCFRPlus",
    "sapcfr_plus": "algorithms.cfr.full_width:SAPCFRPlus",
}

# Subclasses of `Solver`.
SOLVERS = Registry(
    "algorithm",
    {
        **_FULL_WIDTH,
        "mccfr": "algorithms.cfr.monte_carlo:MCCFR",
        "rs_mccfr": "algorithms.cfr.monte_carlo:RSMCCFR",
        "rs_mccfr_plus": "algorithms.cfr.monte_carlo:RSMCCFRPlus",
        "dncfr": "algorithms.dncfr.solver:DNCFR",
        "deep_cfr": "algorithms.deep_cfr.solver:DeepCFR",
        "continuous_deep_cfr": "algorithms.deep_cfr.solver:ContinuousDeepCFR",
        "xfp": "algorithms.nfsp.xfp:XFP",
        "fsp": "algorithms.nfsp.fsp:FSP",
        "nfsp": "algorithms.nfsp.solver:NFSP",
        "vcfr": "algorithms.vcfr.solver:VCFR",
        "psrl_cfr": "algorithms.vcfr.solver:PSRLCFR",
        "cfr_br": "algorithms.rlccfr.fixed:CFRBR",
        "rcfr": "algorithms.rlccfr.fixed:RCFR",
        "composed_cfr": "algorithms.rlccfr.fixed:ComposedCFR",
        "rlccfr": "algorithms.rlccfr.solver:RLCCFR",
        "dream": "algorithms.model_free.solver:DREAM",
        "escher": "algorithms.model_free.solver:ESCHER",
        "vr_deep_dcfr_plus": "algorithms.model_free.solver:VRDeepDCFRPlus",
        "vr_deep_pdcfr_plus": "algorithms.model_free.solver:VRDeepPDCFRPlus",
        "mmd": "algorithms.mmd.tabular:MMD",
        "deep_mmd": "algorithms.mmd.solver:DeepMMD",
        "ppo": "algorithms.mmd.solver:PPO",
        "rnad": "algorithms.rnad.solver:RNaD",
        "psro": "algorithms.psro.solver:PSRO",
    },
)

# The full-width solvers. Other solvers take the update rule of one by its name.
RULES = Registry("rule", _FULL_WIDTH)

# Functions or classes that return a `Scheme` for the traverser's actions. They may take `k`.
SAMPLERS = Registry(
    "sampler",
    {
        "external": "algorithms.cfr.sampling:ExternalSampling",
        "robust": "algorithms.cfr.sampling:RobustSampling",
    },
)

# Functions or classes that return a Flax module. They may take `width`, `num_layers` and `leak`.
NETWORKS = Registry(
    "network",
    {
        "mlp": "networks.modules:MLP",
        "paper_mlp": "networks.modules:tapered_mlp",
        "lstm": "networks.modules:lstm_between_dense_layers",
        "paper_lstm": "networks.modules:AttentionLSTM",
    },
)

# Functions that read a policy file, by the representation that its header names.
POLICY_READERS = Registry(
    "representation",
    {"table": "policies.tabular:read_table", "networks": "policies.network:read_networks"},
)


def algorithm_names() -> list[str]:
    """Lists the algorithms, including any that you have registered.

    Returns:
        The names that `make_solver` takes.
    """
    return SOLVERS.names()


def check_name(kind: str, name: object) -> None:
    """Raises unless a user's part of this kind can have this name."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise errors.InvalidArgumentError(
            f"{name!r} cannot name a {kind}. Pass name=, with lower-case letters, digits and "
            "underscores, beginning with a letter."
        )


def check_is_complete(part: type) -> None:
    """Raises if a user's class has left out any abstract method."""
    if missing := ", ".join(sorted(getattr(part, "__abstractmethods__", ()))):
        raise errors.InvalidArgumentError(f"{part.__name__} must also define {missing}.")


def name_of(part: Any) -> str:
    """Returns the default name of a user's class or function, which is its own in snake case."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", part.__name__).lower()


def has_users_parts() -> bool:
    """Returns whether a user has registered anything in this process."""
    return any(registry.users_names() for registry in (SOLVERS, RULES, SAMPLERS, NETWORKS))
