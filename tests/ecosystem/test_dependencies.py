"""A newer Runtime may move whatever it does not document."""

import ast
import subprocess
import sys
from pathlib import Path

import qiskit_gezne

PACKAGE = Path(qiskit_gezne.__file__).parent
DOCUMENTED = {"", ".exceptions", ".results", ".options_models", ".fake_provider"}


def test_start_up_imports_only_runtimes_documented_modules():
    found = {
        name.removeprefix("qiskit_ibm_runtime")
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in [getattr(node, "module", None) or node.names[0].name]
        if name.startswith("qiskit_ibm_runtime")
    }
    assert "" in found
    assert found <= DOCUMENTED


def test_public_names_load_without_runtimes_decoders_or_pandas():
    script = """
import sys, qiskit_ibm_runtime
sys.modules["qiskit_ibm_runtime.decoders.defaults"] = sys.modules["pandas"] = None
from qiskit_gezne import *
EstimatorOptions(seed=1)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=PACKAGE.parent)
