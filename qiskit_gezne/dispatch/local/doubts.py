"""What in a noise model would make a result misleading."""

from __future__ import annotations

from collections.abc import Iterator

from ...circuits.tape import Op
from ...planning.prepared import PreparedCircuit
from ...planning.settings import Device
from ...simulation.noise.model import Noise
from .simulated_pub import SimulatedPub


def doubts(circuit: PreparedCircuit, noise: Noise, device: Device) -> Iterator[str]:
    """A warning for each."""
    table, channel = circuit.tape.table, noise.channel
    for index, inverse in circuit.folder.inverses().items() if circuit.amplifies else ():
        if (
            table[index].name != "rz"
            and channel(table[index])
            and not any(channel(table[i]) for i in inverse)
        ):
            yield (
                f"The noise model has an error on '{table[index].name}' but none on its inverse, so "
                "folding adds half the noise that it claims and the result stays biased. Give the "
                f"inverse, '{table[index].operation.inverse().name}', the same error."
            )
    for op in circuit.ops:
        noisy = noise.channel(op) is not None if op.is_gate else None
        if noisy and op.name == "rz" and circuit.amplifies:
            yield (
                "The noise model has an error on 'rz', which devices apply without one. Folding and "
                "twirling merge and add rz gates, so that error is not extrapolated away in full."
            )
        if noisy is False and op.label and noise.channel(Op(op.name, op.qubits)):
            yield (
                f"A '{op.name}' gate with the label {op.label!r} runs noiseless, because Aer looks up a "
                "labelled gate's error by its label. Remove the label, or give it an error."
            )
        elif noisy is False and len(op.qubits) > 1 and op.name in device.noisy_names:
            yield (
                f"The noise model has errors for '{op.name}', but none on qubits {op.qubits}, where it "
                "runs noiseless. Transpile the circuit for the device that the model describes."
            )


def layer_doubts(pub: SimulatedPub, warn_absent: bool) -> Iterator[str]:
    """A warning if gates miss the noise that `simulator.layer_noise_model` is meant to give them."""
    if pub.noise.layers is None:
        yield "simulator.layer_noise_model adds no noise to gates while gate twirling and ZNE are both off."
    elif warn_absent and (op := next(filter(pub.noise.layers.lacks, pub.experiment.circuit.ops), None)):
        yield (
            f"simulator.layer_noise_model has no layer with a gate on qubits {op.qubits}, so it adds no "
            "noise there. Set simulator.warn_absent=False if that is meant."
        )
