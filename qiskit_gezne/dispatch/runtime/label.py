"""The job tag by which the parts of a run find each other, even where the service hides their inputs."""

from __future__ import annotations

import re
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from ...planning.stored import FORMAT

_TAG = re.compile(r"gezne(\d+)-([0-9a-f]{10})-(\d+)of(\d+)")


class Label(NamedTuple):
    """Part `part` of `parts`, counted from 0, of one call of `run`."""

    run: str
    part: int
    parts: int
    format: int = FORMAT

    @property
    def tag(self) -> str:
        """One short tag, which leaves the rest of the service's allowance to the user."""
        return f"gezne{self.format}-{self.run}-{self.part + 1}of{self.parts}"

    def family(self) -> list[Label]:
        """The labels of all parts of this run."""
        return [Label(self.run, part, self.parts, self.format) for part in range(self.parts)]


def new_labels(parts: int) -> list[Label]:
    """The labels of a new run. They ignore the seed, since equal runs must not be taken for duplicates."""
    return Label(secrets.token_hex(5), 0, parts).family()


def label_among(tags: Iterable[str] | None) -> Label | None:
    """The label in a job's tags, if it has one."""
    for found in filter(None, map(_TAG.fullmatch, tags or ())):
        return Label(found[2], int(found[3]) - 1, int(found[4]), int(found[1]))
    return None


def is_label(tag: str) -> bool:
    """Whether a tag is ours and not the user's."""
    return bool(_TAG.fullmatch(tag))


def retagged(tags: Iterable[str], label: Label) -> list[str]:
    """The user's tags and this label, without a label that was copied from an earlier job."""
    return [*(tag for tag in tags if not is_label(tag)), label.tag]
