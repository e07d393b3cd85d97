"""Results kept on disk, so that a run can be interrupted, and fitted again without simulating."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Store:
    """A folder with one file per named result."""

    folder: Path

    def get[Result](self, name: str, compute: Callable[[], Result]) -> Result:
        """The stored result, computed first if there is none."""
        path = self.folder / f"{name}.pickle"
        if not path.exists():
            result = compute()
            self.folder.mkdir(parents=True, exist_ok=True)
            # An interrupted write must not pass for a result.
            path.with_suffix(".part").write_bytes(pickle.dumps(result))
            path.with_suffix(".part").replace(path)
        return pickle.loads(path.read_bytes())
