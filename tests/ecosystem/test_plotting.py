import io
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2, pool
from qiskit_gezne.plotting import plot_copies, plot_copy_curves, plot_extrapolation, plot_periods, plot_qq
from tests.common import estimate, ising, laid_out, simulator


@pytest.fixture(scope="module")
def result():
    backend = simulator({"cz": depolarizing_error(0.02, 2)})
    return estimate(backend, (ising(3, 3, 0.2), ["ZZI", "IIZ"]), zne={"noise_factors": (1, 3, 5)})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_curves_end_at_the_results_values(result):
    ax = plot_extrapolation(result, 1, models=["gaussian_exponential", "linear"])
    default, line = (each for each in ax.lines if len(each.get_xdata()) > 3)
    assert default.get_xydata()[0] == pytest.approx([0, result.data.evs[1]])
    measured, stds = result.data.evs_noise_factors[1], result.data.stds_noise_factors[1]
    expected = np.polyval(np.polyfit([1, 3, 5], measured, 1, w=1 / stds), line.get_xdata())
    np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-3)
    np.testing.assert_allclose(ax.containers[0].lines[0].get_ydata().astype(float), measured)


def test_users_text_stays_text(result):
    def _mine(k, start, slope):
        return start + slope * k

    ax = plot_extrapolation(result, 0, models=_mine, title=r"costs $5 or $\nonsense")
    ax.figure.savefig(io.BytesIO())
    assert any("_mine" in text.get_text() for text in ax.get_legend().get_texts())


@pytest.mark.parametrize("name", ["bell_curve", "exponential"])
def test_a_result_of_a_users_model_is_drawn_as_it_was_fitted(name):
    def model(k, height=0.5, rate=0.1):
        return height * np.exp(-rate * k**2)

    model.__name__ = name
    backend = simulator({"cz": depolarizing_error(0.02, 2)})
    own = estimate(backend, (ising(2, 3), "IZ"), zne={"noise_factors": (1, 3, 5), "extrapolator": model})
    assert plot_extrapolation(own).lines[0].get_xydata()[0] == pytest.approx([0, float(own.data.evs)])


@pytest.mark.parametrize(("error", "first_factor"), [(0.01, 0), (0.9, 1)])
def test_a_reference_is_drawn_to_zero_noise_only_if_it_has_a_signal(error, first_factor):
    result = estimate(simulator({"cz": depolarizing_error(error, 2)}), (ising(2, 4), "ZZ"))
    assert plot_extrapolation(result).containers[1].lines[0].get_xdata()[0] == first_factor


def test_one_value_must_be_chosen(result):
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        plot_extrapolation(result)


@pytest.fixture(scope="module")
def chain():
    backend = GenericBackendV2(11, ["rz", "sx", "x", "cz"], coupling_map=CouplingMap.from_line(11), seed=1)
    for qubits in backend.target["cz"]:
        backend.target.update_instruction_properties("cz", qubits, InstructionProperties(7e-8, 0.005))
    return backend


def run_copies(chain, **options):
    """Four copies that measure 2 + Z on each of two qubits in |0>. The reset of qubit 7 leaves it in |1>."""
    noise = NoiseModel(basis_gates=["rz", "sx", "x", "cz"])
    noise.add_quantum_error(pauli_error([("X", 1)]), "reset", [7])
    circuit = QuantumCircuit(2)
    circuit.reset([0, 1])
    circuit.cz(0, 1)
    observables = [["II", "II", "IZ"], ["II", "II", "ZI"]]
    pub = laid_out(circuit, observables, chain, initial_layout=[0, 1])
    backend = AerSimulator.from_backend(chain, noise_model=noise)
    return EstimatorV2(backend, {"seed": 1, "copies": 4, "default_shots": 1024} | options).run([pub]).result()


@pytest.fixture(scope="module")
def copies(chain):
    return run_copies(chain)


def number_of_the_broken_copy(result):
    return next(number for number, qubits in enumerate(result.metadata["copies"]["qubits"]) if 7 in qubits)


def test_the_map_numbers_each_copys_qubits_and_marks_the_outlier(copies, chain):
    ax = plot_copies(copies[0], chain, title=r"$5 or $\nonsense")
    ax.figure.savefig(io.BytesIO())
    positions = ax.collections[0].get_offsets().tolist()
    assert len(set(map(tuple, positions))) == 11
    drawn = {positions.index(list(text.get_position())): int(text.get_text()) for text in ax.texts}
    qubits = copies[0].metadata["copies"]["qubits"]
    assert drawn == {qubit: number for number, copy in enumerate(qubits) for qubit in copy}
    ((marker,), (label,)) = ax.get_legend_handles_labels()
    assert label == f"copy {number_of_the_broken_copy(copies[0])} disagrees"
    assert sorted(map(positions.index, marker.get_offsets().tolist())) == [6, 7]


def test_the_map_takes_ibms_coordinates_and_needs_no_extrapolation():
    backend = FakeManilaV2()
    pub = laid_out(ising(2, 1), ["ZZ"], backend, initial_layout=[0, 1])
    ax = plot_copies(estimate(backend, pub, copies=2, resilience_level=1, default_shots=128), backend)
    assert ax.get_title() == "2 copies on fake_manila"
    assert abs(ax.collections[0].get_offsets()).tolist() == backend.configuration().coords


def test_each_copy_has_its_own_curve_of_the_chosen_value(copies):
    broken = number_of_the_broken_copy(copies[0])
    flipped = copies[0].metadata["copies"]["qubits"][broken].index(7)
    for index in (0, 1):
        ax = plot_copy_curves(copies[0], index, title=r"$5 or $\nonsense")
        ax.figure.savefig(io.BytesIO())
        *curves, joint = (container.lines[0].get_ydata().astype(float) for container in ax.containers)
        expected = [[1 if (number, index) == (broken, flipped) else 3] * 3 for number in range(4)]
        np.testing.assert_allclose(curves, expected, atol=1e-6)
        assert joint == pytest.approx([3], abs=0.05)
        assert ax.containers[broken].get_label() == f"copy {broken} disagrees"


def test_copies_are_not_drawn_wrongly(result, copies, chain):
    with pytest.raises(ValueError, match="no copies"):
        plot_copies(result, chain)
    with pytest.raises(ValueError, match="fake_manila has 5 qubits"):
        plot_copies(copies[0], FakeManilaV2())
    with pytest.raises(TypeError, match="one pub's result"):
        plot_copy_curves(copies)
    with pytest.raises(ValueError, match="pools jobs"):
        plot_copy_curves(pool([copies, run_copies(chain, seed=2)])[0], 0)


def test_each_period_is_shaded():
    ax = plot_periods(ising(4, 5))
    assert (ax.get_title(), len(ax.patches)) == ("5 periods", 5)
    ax = plot_periods(random_circuit(4, 5, seed=1))
    assert (ax.get_title(), len(ax.patches)) == ("No period", 0)


def test_quantiles_are_drawn_against_each_other():
    normal = np.linspace(-2, 2, 9)
    ax = plot_qq(SimpleNamespace(normal_quantiles=normal, sample_quantiles=3 * normal - 1, correlation=1.0))
    for line in ax.lines:
        np.testing.assert_allclose(line.get_ydata(), 3 * normal - 1, atol=1e-12)


@pytest.mark.parametrize("method", ["draw_zne_evs", "draw_zne_extrapolators"])
def test_runtimes_own_drawings(result, method):
    traces = getattr(result, method)().data
    curves = [trace.y[0] for trace in traces if trace.mode == "lines"]
    np.testing.assert_allclose(curves, result.data.evs)


@pytest.mark.filterwarnings("ignore::qiskit_gezne.ExtrapolationWarning")
def test_a_model_that_runs_away_does_not_hide_the_data(result):
    def runaway(k, a):
        return a * np.exp(-40 * (k - 1))

    axes = plot_extrapolation(result, 0, models=["gaussian_exponential", runaway])
    assert np.ptp(axes.get_ylim()) < 10
