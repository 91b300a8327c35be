"""The import rules of CONTRIBUTING.md, read from the source, so that imports inside functions count too."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = "rkhs_pi_agent"
TOP_DOWN = (
    *("cli", "experiments", "offline", "__init__", "agent", "sb3", "export", "storage", "comparison"),
    *(
        "training",
        "diagnosis",
        "control",
        "solvers",
        "linear",
        "model",
        "screening",
        "filtering",
        "interop",
        "data",
        "numerics",
        "tuning",
        "settings",
        "extras",
    ),
)
ARRAYS_ONLY = ("numerics", "filtering", "screening", "model", "linear", "solvers")
RELEASED_NAMES = {f"{PACKAGE}.experiments.cli"}  # it only passes on a name from above
COMPUTING = {
    *("llvmlite", "numba", "numpy", "operator", "scipy"),
    *("collections", "dataclasses", "difflib", "functools", "itertools", "math", "numbers", "typing", "warnings"),
    *("concurrent", "contextvars"),  # for threads
    *("contextlib", "pathlib", "pickle", "zlib"),  # for the cache of compiled code
}
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / PACKAGE).rglob("*.py")}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "require":
            yield from (argument.value for argument in node.args[:1] if isinstance(argument, ast.Constant))


@cache
def imports(module):
    """The package's modules, and the top-level names of other packages, that `module` imports."""

    def resolve(name):
        candidates = (name, f"{name}.__init__", parent := name.rpartition(".")[0], f"{parent}.__init__")
        return next((each for each in candidates if each in MODULES), name.partition(".")[0])

    return set(map(resolve, imported_names(MODULES[module])))


def reached_from(modules):
    reached, waiting = set(), set(modules)
    while waiting:
        reached |= waiting
        waiting = {each for module in waiting & MODULES.keys() for each in imports(module)} - reached
    return reached


def folder(module):
    return module.split(".")[1]


def modules_in(name):
    modules = [module for module in MODULES if folder(module) == name]
    assert modules
    return modules


def test_every_folder_has_its_place():
    assert set(map(folder, MODULES)) == set(TOP_DOWN)


@pytest.mark.parametrize("name", TOP_DOWN)
def test_a_folder_imports_only_from_those_below_it(name):
    above = TOP_DOWN[: TOP_DOWN.index(name)]
    pairs = [(module, each) for module in modules_in(name) for each in imports(module) & MODULES.keys()]
    assert [pair for pair in pairs if folder(pair[1]) in above and pair[0] not in RELEASED_NAMES] == []


@pytest.mark.parametrize("name", ARRAYS_ONLY)
def test_the_solvers_know_nothing_of_gymnasium_files_or_logging(name):
    assert reached_from(modules_in(name)) - MODULES.keys() - COMPUTING == set()
    nodes = [node for module in modules_in(name) for node in ast.walk(ast.parse(MODULES[module].read_bytes()))]
    assert not {"open", "print"} & {node.id for node in nodes if isinstance(node, ast.Name)}


@pytest.mark.parametrize("name", ["solvers", "model"])
def test_neither_solver_nor_what_they_share_depends_on_the_other(name):
    def solvers(modules):
        return {part for module in modules for part in module.split(".")} & {"discounted", "finite_horizon"}

    assert [module for module in modules_in(name) if solvers(reached_from([module])) - solvers({module})] == []


@pytest.mark.parametrize("name", ["v1_migration", "v1_policy"])
def test_version_1_files_need_no_solver(name):
    reached = reached_from([f"{PACKAGE}.storage.{name}"]) & MODULES.keys()
    assert {module for module in reached if folder(module) != "storage"} == {f"{PACKAGE}.numerics.arrays"}


def test_the_environments_never_import_the_agent():
    names = {name.partition(".")[0] for path in (ROOT / "envs").rglob("*.py") for name in imported_names(path)}
    assert "gymnasium" in names and PACKAGE not in names


def test_imports_are_quiet_and_light():
    script = """
import sys, gymnasium, rkhs_pi_agent
heavy = {"torch", "pybullet", "mujoco", "dm_control", "rkhs_pi_envs", "matplotlib", "rkhs_pi_agent.experiments"}
assert not heavy & set(sys.modules)
rkhs_pi_agent.RKHSPI(env="Pendulum-v1", seed=0).learn(20)
gymnasium.make("rkhs_pi_envs:ArmReach-v0").reset()
assert "torch" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout == b""
