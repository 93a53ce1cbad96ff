"""How the package's modules depend on each other, read from their source."""

import ast
import collections
import graphlib
import pathlib
import re

import ospiel_ext

PACKAGE = pathlib.Path(ospiel_ext.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# A module imports from its own folder and from earlier layers only.
LAYERS = [
    "aliases clock errors text",
    "inspection options registry",
    "core games parsing",
    "trees",
    "game_files ranges",
    "envs storage",
    "networks",
    "policies",
    "evaluation",
    "exports solving",
    "algorithms plotting",
    "comparing extending registering testing",
    "cli",
    "jax_games poker __main__",
]
# These import a module when it is first needed, so that JAX or Flax loads no sooner.
LAZY_ENTRY_POINTS = {
    "ospiel_ext.cli.main",
    "ospiel_ext.evaluation.bounds",
    "ospiel_ext.jax_games.forms",
    "ospiel_ext.poker.forms",
    "ospiel_ext.poker.policies.on_boards",
    "ospiel_ext.policies.files",
    "ospiel_ext.registry",
}


def parsed(path):
    """Returns a module's syntax tree, without the imports that only a type checker reads."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
    return tree


TREES = {name: parsed(path) for name, path in MODULES.items()}


def imported(nodes):
    """Our modules that these statements import."""
    found = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            paths = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {path if path in MODULES else node.module for path in paths}
    return found & MODULES.keys()


def test_no_import_makes_a_cycle():
    graph = {
        name: imported(tree.body if name in LAZY_ENTRY_POINTS else ast.walk(tree))
        for name, tree in TREES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_only_the_lazy_entry_points_import_our_modules_late():
    for name in MODULES.keys() - LAZY_ENTRY_POINTS:
        nodes = list(ast.walk(TREES[name]))
        assert not imported(node for node in nodes if node not in TREES[name].body), name
        calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call)]
        by_name = [call for call in calls if re.match(r"\S*(import_module|resolve_name)\(", call)]
        assert not any(re.search("ospiel_ext|__name__|__package__", call) for call in by_name), name


def test_imports_point_one_way():
    height = {name: i for i, names in enumerate(LAYERS) for name in names.split()}
    for name in MODULES.keys() - {"ospiel_ext"}:
        own = name.split(".")[1]
        for other in imported(ast.walk(TREES[name])) - {"ospiel_ext"}:
            folder = other.split(".")[1]
            assert folder == own or height[folder] < height[own], f"{name} imports {other}"


def test_only_the_line_that_registers_poker_imports_it():
    found = [
        (path.name, line)
        for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]
        if path.relative_to(PACKAGE).parts[0] != "poker"
        for line in path.read_text(encoding="utf-8").splitlines()
        if re.search(r"""^\s*(from|import) .*\bpoker\b|["'](ospiel_ext\.)?poker\.\w""", line)
    ]
    assert found == [("__init__.py", "from ospiel_ext.poker import register as _register_poker")]


def test_the_games_in_jax_use_only_the_public_protocol():
    for name, tree in TREES.items():
        if name.startswith("ospiel_ext.jax_games.rules."):
            assert imported(ast.walk(tree)) == {"ospiel_ext.jax_games.protocol"}, name


def test_no_two_classes_share_a_name():
    classes = (
        node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    counts = collections.Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []
