"""A name for the code that produces a result, so that a cache never serves figures of other code."""

import hashlib
import zlib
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


def seed_of(name: str) -> int:
    """The seed of the run with this name. Every release gets new ones, which nothing was tuned on."""
    return zlib.crc32(f"{qiskit_gezne.__version__} {name}".encode())
