"""The layers of docs/development.md import one way only, and no modules import in a circle."""

import ast
import functools
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDERS = [ROOT / "hermsim_core", ROOT / "workflow" / "hermsim"]

# From the bottom up. A module may import from its own part, and from the parts on earlier lines.
# "__init__" is the package itself, which gathers the public names.
CORE_LAYERS = [
    ["checks"],
    ["support"],
    ["grid", "kernels", "theory"],
    ["gaussian"],
    ["farima", "processes"],
    ["functions", "methods"],
    # A subordinated sequence is a user's function of noise that `Lattice` draws.
    ["accuracy", "estimators", "models", "processes.subordinated"],
    ["diagnostics", "sampling"],
    ["inference", "statistics"],
    ["learning"],
    # The learned estimator is trained on simulations, which themselves use Whittle's estimator.
    ["estimators.learned"],
    ["__init__"],
]
WORKFLOW_LAYERS = [
    ["_version", "errors", "seeds", "text_files"],
    ["series", "simulation", "study"],
    ["outputs"],
    ["store"],
    ["analysis"],
    ["plot", "running", "tables"],
    ["reports", "validation"],
    ["__init__", "cli"],
    ["__main__"],
]
LAYERS = [[f"hermsim_core.{part}" for part in layer] for layer in CORE_LAYERS]
LAYERS += [[f"hermsim.{part}" for part in layer] for layer in WORKFLOW_LAYERS]
HEIGHTS = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def part_of(module):
    """The subpackage that a module is in, unless the module has a place of its own above."""
    if module in HEIGHTS:
        return module
    return ".".join(f"{module}.__init__".split(".")[:2])


def imported_names(node):
    """The dotted names that are imported under a node, also in functions and for annotations."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, "A relative import would escape these tests."
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child)


def import_graph(sources):
    """For each module, the modules among `sources` that it imports."""
    graph = {}
    for module, source in sources.items():
        names = imported_names(ast.parse(source))
        # A name is a module, or else something in a module.
        homes = {name if name in sources else name.rpartition(".")[0] for name in names}
        graph[module] = homes & sources.keys()
    return graph


@functools.cache
def project_graph():
    sources = {}
    for folder in FOLDERS:
        for file in folder.rglob("*.py"):
            module = ".".join(file.relative_to(folder.parent).with_suffix("").parts)
            sources[module.removesuffix(".__init__")] = file.read_text("utf-8")
    graph = import_graph(sources)
    # The one exception: a process may hand its drawing to a method, so it names the type `Method`
    # in annotations. That import is under `TYPE_CHECKING`, and never runs.
    for module, imports in graph.items():
        if part_of(module) == "hermsim_core.processes":
            imports.discard("hermsim_core.methods.base")
    return graph


def wrong_way_imports(graph):
    return [
        f"{module} imports {imported}"
        for module, imports in graph.items()
        for imported in sorted(imports)
        if part_of(imported) != part_of(module)
        and HEIGHTS[part_of(imported)] >= HEIGHTS[part_of(module)]
    ]


def require_no_circle(graph):
    graphlib.TopologicalSorter(graph).prepare()


def test_every_part_has_a_layer():
    assert {part_of(module) for module in project_graph()} == HEIGHTS.keys()


def test_layers_import_only_from_below():
    assert wrong_way_imports(project_graph()) == []


def test_no_modules_import_in_a_circle():
    require_no_circle(project_graph())


def test_an_upward_import_and_a_circle_are_seen_inside_a_function():
    graph = import_graph(
        {
            "hermsim.analysis.low": "def f():\n    from hermsim.tables import high",
            "hermsim.tables.high": "from hermsim.analysis.low import f",
        }
    )
    assert wrong_way_imports(graph) == ["hermsim.analysis.low imports hermsim.tables.high"]
    with pytest.raises(graphlib.CycleError):
        require_no_circle(graph)
