"""The declared dependencies, against the code and against environment.yml."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
CONDA_NAMES = {
    "astropy": "astropy-base",
    "dask": "dask-core",
    "isal": "python-isal",
    "matplotlib": "matplotlib-base",
}


def bounds(requirements):
    return {each.name: str(each.specifier) for each in map(Requirement, requirements)}


def test_the_conda_environment_has_the_same_packages_and_bounds():
    *packages, pip, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())[
        "dependencies"
    ]
    declared = bounds(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["lab"])
    expected = {CONDA_NAMES.get(name, name): bound for name, bound in declared.items()}
    *wheels, project = from_pip["pip"]
    assert bounds(packages + wheels) == expected | {"python": PROJECT["requires-python"]}
    assert (pip, project) == ("pip", "--editable .")


def test_every_library_that_the_package_imports_is_declared():
    imported = set()
    for path in (ROOT / "analysis").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    providers, declared = packages_distributions(), bounds(PROJECT["dependencies"]).keys()
    at_hand = {"conebin", "IPython"}  # IPython is imported only inside a notebook.
    undeclared = [
        module
        for module in imported - sys.stdlib_module_names - at_hand
        if not declared & set(map(canonicalize_name, providers[module]))
    ]
    assert undeclared == []
