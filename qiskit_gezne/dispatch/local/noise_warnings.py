"""Warnings of gaps in a noise model that would make a simulated result misleading."""

from collections.abc import Iterator

from ...circuits.tape import Op
from ...planning.prepared import PreparedCircuit
from ...records.settings import Device
from ...simulation.noise.model import Noise
from .simulated_pub import SimulatedPub


def noise_model_warnings(circuit: PreparedCircuit, noise: Noise, device: Device) -> Iterator[str]:
    """A warning for each gate whose noise folding would not scale, or that has none by mistake."""
    if circuit.amplifies:
        yield from _unscaled_noise(circuit, noise)
    for op in circuit.ops:
        if not op.is_gate or noise.channel(op) is not None:
            continue
        if op.label and noise.channel(Op(op.name, op.qubits)):
            yield (
                f"A '{op.name}' gate with the label {op.label!r} runs noiseless, because Aer looks up a "
                "labelled gate's error by its label. Remove the label, or give it an error."
            )
        elif len(op.qubits) > 1 and op.name in device.noisy_names:
            yield (
                f"The noise model has errors for '{op.name}', but none on qubits {op.qubits}, where it "
                "runs noiseless. Transpile the circuit for the device that the model describes."
            )


def _unscaled_noise(circuit: PreparedCircuit, noise: Noise) -> Iterator[str]:
    table = circuit.tape.table
    for index, inverse_indices in circuit.folder.inverses().items():
        op = table[index]
        if op.name == "rz" or not noise.channel(op):
            continue
        if not any(noise.channel(table[inverse]) for inverse in inverse_indices):
            yield (
                f"The noise model has an error on '{op.name}' but none on its inverse, so "
                "folding adds half the noise that it claims and the result stays biased. Give the "
                f"inverse, '{op.operation.inverse().name}', the same error."
            )
    if any(op.name == "rz" and noise.channel(op) for op in circuit.ops):
        yield (
            "The noise model has an error on 'rz', which devices apply without one. Folding and "
            "twirling merge and add rz gates, so that error is not extrapolated away in full."
        )


def layer_noise_warnings(pub: SimulatedPub, warn_absent: bool) -> Iterator[str]:
    """A warning if gates miss the noise that `simulator.layer_noise_model` is meant to give them."""
    if pub.noise.layers is None:
        yield "simulator.layer_noise_model adds no noise to gates while gate twirling and ZNE are both off."
    elif warn_absent and (op := next(filter(pub.noise.layers.lacks, pub.experiment.circuit.ops), None)):
        yield (
            f"simulator.layer_noise_model has no layer with a gate on qubits {op.qubits}, so it adds no "
            "noise there. Set simulator.warn_absent=False if that is meant."
        )
