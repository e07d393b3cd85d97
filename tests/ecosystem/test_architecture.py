"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import qiskit_gezne

PACKAGE = Path(qiskit_gezne.__file__).parent
CIRCUITS = {"qiskit", "circuits", "periods"}
PLANNING = {*CIRCUITS, "paths", "exceptions", "extrapolation", "records"}
SERVICES = {"qiskit_aer", "qiskit_ibm_runtime"}
MAY_IMPORT = {
    "extrapolation": {"records"},
    "circuits": {"qiskit"},
    "periods": CIRCUITS,
    "passes": CIRCUITS,
    "paths": {*CIRCUITS, "records"},
    "simulation": {"qiskit", "qiskit_aer", "circuits", "paths", "exceptions"},
    "records": {"qiskit", "circuits"},
    "planning": PLANNING,
    "dispatch": {*CIRCUITS, *SERVICES, "paths", "exceptions", "records", "planning", "simulation"},
    "estimation": {"qiskit", "qiskit_ibm_runtime", "exceptions", "records", "extrapolation"},
    "options": {*PLANNING, *SERVICES, "planning", "simulation", "dispatch"},
    "analysis": {"qiskit", "exceptions", "records", "extrapolation", "estimation", "planning"},
    "job": {*PLANNING, *SERVICES, "planning", "dispatch", "estimation"},
}
FOLDERS = sorted({path.parent for path in PACKAGE.rglob("*.py")})


def imports(path):
    """The Qiskit packages and the parts of this one that a file imports."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = [*package[: len(package) + 1 - level]] if level else []
            for alias in node.names:
                parts = [*start, *(module.split(".") if module else ()), *alias.name.split("."), ""]
                if parts[0].startswith("qiskit"):
                    yield parts[1] if parts[0] == "qiskit_gezne" else parts[0]


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_part_imports_only_what_lies_below_it(part):
    found = {name for path in (PACKAGE / part).rglob("*.py") for name in imports(path)}
    assert found
    assert found - {part} <= MAY_IMPORT[part]


def test_the_primitive_needs_neither_baselines_nor_plotting():
    assert not {name for path in PACKAGE.glob("*.py") for name in imports(path)} & {"baselines", "plotting"}


def test_every_part_has_a_rule():
    assert {folder.name for folder in FOLDERS if folder.parent == PACKAGE} == {
        *MAY_IMPORT,
        "baselines",
        "plotting",
    }
