"""A job's measured bits, in the form in which a Sampler would have given them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from ..estimation.statistics import by_factor_and_row, chunks_by_pub
from ..exceptions import InputError
from ..records.plan import Chunk, Outcome, unpack
from ..records.terms import LETTERS, Labels


class Bits(NamedTuple):
    """All shots of one pub in one basis, at one noise factor and one set of parameter values.

    Attributes:
        noise_factor: As realised.
        basis: The Pauli that each bit measures, as a label whose last letter is that of bit 0.
        qubits: The qubit of each bit, from bit 0. They rise in the numbering of the circuit before it was
            transpiled.
        parameters: The parameter values, by name.
        copy: Which of the copies that ran side by side, from 0.
        bits: A bit is 0 for the eigenvalue +1. The twirls' flips are undone, and readout error is left in.
    """

    noise_factor: float
    basis: str
    qubits: tuple[int, ...]
    parameters: dict[str, float]
    copy: int
    bits: BitArray


def pubs_with_bits(outcomes: Sequence[Outcome]) -> list[bool]:
    """For each of the user's pubs, whether it has bits, and not values that a simulator or Runtime gave."""
    plan = outcomes[0].plan
    with_means = {c.place.pub for outcome in outcomes for c in outcome.chunks if not isinstance(c, Chunk)}
    return [
        outcomes[0].estimates is None and not pub.exact and index not in with_means
        for index, pub in enumerate(plan.pubs)
        if pub.reference_of is None and pub.copy_of is None
    ]


def measured_bits(outcomes: Sequence[Outcome]) -> list[list[Bits]]:
    """Those of each of the user's pubs, by copy, noise factor and row. Probes are left out."""
    has_bits = pubs_with_bits(outcomes)
    if not all(has_bits):
        raise InputError(
            f"Pub {has_bits.index(False)} has no bits. Exact values, Pauli propagation and PEA give none."
        )
    plan = outcomes[0].plan
    chunks = chunks_by_pub(chunk for outcome in outcomes for chunk in outcome.chunks)
    by_pub: list[list[Bits]] = []
    for index, own in enumerate(plan.pubs[: len(has_bits)]):
        qubits = Labels.users_qubits(own.labels, own.draws.qubits)
        order = np.argsort(qubits)
        by_pub.append([])
        for number, copy in enumerate(plan.side_by_side(index)):
            pub = plan.pubs[copy]
            for (factor, row), recorded in sorted(by_factor_and_row(pub, chunks[copy]).items()):
                if factor >= pub.curve_length:
                    continue
                bits = unpack(recorded.bits ^ recorded.flips[:, None], len(order))  # type: ignore[union-attr]
                values = own.labels.values[pub.rows.bindings[row]].tolist() if own.labels else []
                by_pub[-1].append(
                    Bits(
                        noise_factor=pub.noise_factors[factor],
                        basis="".join(LETTERS[code] for code in pub.rows.bases[row, order[::-1]]),
                        qubits=tuple(qubits[order].tolist()),
                        parameters=dict(
                            zip(own.labels.parameters if own.labels else (), values, strict=True)
                        ),
                        copy=number,
                        bits=BitArray.from_bool_array(
                            bits.reshape(-1, len(order))[:, order] > 0, order="little"
                        ),
                    )
                )
    return by_pub
