"""A name for the code that produces a result, so that a cache never serves figures of other code."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

import qiskit_gezne

_DEPENDENCIES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy")


@cache
def code_version() -> str:
    """The release, and a digest of our source, the benchmarks' and the libraries' versions."""
    digest = hashlib.sha256(" ".join(map(metadata.version, _DEPENDENCIES)).encode())
    for folder in (Path(qiskit_gezne.__file__).parent, Path(__file__).parent):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{qiskit_gezne.__version__}-{digest.hexdigest()[:10]}"
