"""The experiment that runs a reference beside its pub."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..allocation import budget
from ..allocation.bases import choose_rows
from ..allocation.delivery import Delivery
from ..allocation.realised_factors import realised
from ..experiment import Experiment, Stream, child_seed, draw_flips
from ..plan import Draws
from .reference import Reference


def reference_experiment(
    index: int, host: Experiment, reference: Reference, split: budget.Split, shares: Sequence[float]
) -> Experiment:
    """It folds the layers that its pub folds, with the draws of `split` in these shares."""
    amplifications, block = host.amplifications, host.draws.block
    counts = tuple(map(len, host.draws.flips))
    if host.delivery is not Delivery.SERVED:  # where it is one more row of the pub's items
        block = host.repeats * budget.twirls_per_block(split.draws // host.repeats // 2)
        counts = budget.divide(split.draws, shares, block)
        # Shared circuits are the pub's, so there can be no more blocks than it has.
        most = counts if host.delivery is Delivery.EACH else map(host.block_count, range(len(counts)))
        amplifications = tuple(
            realised(each.folding, count, block * math.ceil(count / block / blocks))
            for each, count, blocks in zip(amplifications, counts, most, strict=True)
            if each.folding
        )
    seed, flipped = child_seed(host.seed, len(Stream)), any(each.any() for each in host.draws.flips)
    return Experiment(
        index=index,
        circuit=host.circuit.with_angles(reference.tape),
        bindings=reference.binding,
        rows=choose_rows(reference.paulis, reference.sums).repeated(np.array([split.copies])),
        draws=Draws(reference.qubits, draw_flips(counts, len(reference.qubits), flipped, seed), block),
        amplifications=amplifications,
        seed=seed,
        repeats=host.repeats,
        delivery=host.delivery,
        host=host,
    )
