"""Time sweeps: building and recognising them, their shots, and their values."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Statevector
from qiskit_ibm_runtime.fake_provider import FakeTorino

from qiskit_gezne import EstimatorV2, InputError, time_sweep, to_dataframe
from qiskit_gezne.plotting import plot_sweep, plot_sweep_map
from tests.common import assert_within, ideal, ising, laid_out, local_terms, zne_of

SPINS = local_terms(3, ["Z"])
LINE = {"initial_layout": [0, 1, 2]}


@pytest.fixture(scope="module")
def torino():
    return FakeTorino()


def places(backend, pubs):
    return [(pub.sweep, pub.depth) for pub in EstimatorV2(backend).plan(pubs).pubs]


def rehearsal(backend):
    return EstimatorV2(backend, {"seed": 1, "simulator": {"scheduled_device": True, "infinite_twirls": True}})


def test_plain_pubs_are_recognised_in_any_order_and_among_others(manila):
    def pub(steps, field):
        return laid_out(ising(3, steps, field), SPINS, manila, **LINE)

    elsewhere = laid_out(ising(3, 3), SPINS, manila, initial_layout=[2, 3, 4])
    pubs = [pub(6, 0.4), pub(2, 0.9), elsewhere, pub(1, 0.4), pub(4, 0.9), pub(4, 0.4), pub(5, 0.9)]
    assert places(manila, pubs) == [(0, 6), (1, 2), (None, None), (0, 1), (1, 4), (0, 4), (1, 5)]


def test_circuits_of_one_depth_or_of_unrelated_angles_are_no_sweep(manila):
    same_depth = [laid_out(ising(3, 4, field), SPINS, manila, **LINE) for field in (0.2, 0.4, 0.6)]
    unrelated = [laid_out(ising(3, n, 0.17 * n, 0.23 * n), SPINS, manila, **LINE) for n in (2, 4, 6)]
    assert places(manila, same_depth) == places(manila, unrelated) == [(None, None)] * 3


def test_a_built_sweep_has_one_layout_and_the_right_states_though_its_step_needs_swaps(manila):
    step, preparation = ising(3, 1), QuantumCircuit(3)
    step.rzz(Parameter("ring"), 0, 2)
    preparation.x(1)
    pubs = time_sweep(preparation, step, [3, 0, 1], SPINS, manila, parameter_values=[0.7])
    for depth, (circuit, observables, *values) in zip([3, 0, 1], pubs, strict=True):
        state = Statevector(preparation).evolve(Operator(step.assign_parameters([0.7])).power(depth))
        expected = [state.expectation_value(each).real for each in SPINS]
        assert ideal(circuit, observables, *values) == pytest.approx(expected, abs=1e-9)
    assert len({tuple(pub[0].layout.final_index_layout()) for pub in pubs}) == 1


@pytest.mark.parametrize("depths", [[], [-1], [1.5], [10**9]])
def test_impossible_depths_are_refused(manila, depths):
    with pytest.raises(ValueError, match=r"depth|instructions"):
        time_sweep(None, ising(3, 1), depths, SPINS, manila)


def test_usual_mistakes_in_building_a_sweep_are_named(manila):
    with pytest.raises(TypeError, match="pass a list"):
        time_sweep(None, ising(3, 1), [1], {"first spin": SPINS[0]}, manila)
    with pytest.warns(UserWarning, match="remove_final_measurements"):
        time_sweep(None, ising(3, 1).measure_all(inplace=False), [1], SPINS, manila)


def test_a_step_may_end_in_a_barrier_without_a_warning(manila, recwarn):
    step = ising(3, 1)
    step.barrier()
    time_sweep(None, step, [1], SPINS, manila)
    assert not [each for each in recwarn if "measurements" in str(each.message)]


def test_a_table_has_every_depth_even_zero(manila):
    pubs = time_sweep(None, ising(3, 1), np.linspace(3, 0, 4), SPINS[0], manila)
    assert to_dataframe(EstimatorV2(manila).run(pubs, precision=0).result())["depth"].tolist() == [3, 2, 1, 0]


def test_a_sweep_has_fewer_references_than_depths_and_every_depth_is_checked(torino):
    pubs = time_sweep(None, ising(3, 1), range(1, 7), SPINS, torino)
    estimator = rehearsal(torino)
    plan = estimator.plan(pubs)
    assert sum(pub.reference_shots > 0 for pub in plan.pubs) == 3
    assert "a time sweep of depths 1 to 6" in repr(plan)
    result = estimator.run(plan).result()
    assert [pub.metadata["sweep"]["depth"] for pub in result] == [1, 2, 3, 4, 5, 6]
    assert all(zne_of(pub)["amplification_checked"] for pub in result)


def test_period_doubling_and_a_kink_at_one_depth_come_through(torino):
    step, depths = ising(3, 1, field=0.95 * np.pi, coupling=1.1), range(8, 16)
    pubs = time_sweep(None, step, depths, SPINS, torino)
    kinked = pubs[4][0].copy()
    kinked.sx(kinked.layout.final_index_layout()[1])
    pubs[4] = (kinked, pubs[4][1])
    states = [Statevector(step.repeat(depth)) for depth in depths]
    kink = QuantumCircuit(3)
    kink.sx(1)
    states[4] = states[4].evolve(kink)
    expected = np.array([[state.expectation_value(each).real for each in SPINS] for state in states])
    assert abs(expected[4, 1]) < 0.3 < abs(expected[3, 1])

    result = rehearsal(torino).run(pubs).result()
    assert all("sweep" in pub.metadata for pub in result)
    values, stds = (np.array([pub.data[name] for pub in result]) for name in ("evs", "stds"))
    assert_within(values, stds, expected)
    assert np.median(stds) < 0.06


def test_a_wanted_error_gives_deep_pubs_more_shots_and_the_plan_runs_as_it_stands(torino):
    pubs = time_sweep(None, ising(3, 1), [2, 10, 30], SPINS, torino)
    estimator = rehearsal(torino)
    plan = estimator.plan(pubs, wanted_error=0.03)
    shots = [sum(pub.shots) for pub in plan.pubs]
    assert shots[0] < shots[1] < shots[2]
    assert max(pub.expected_stds.max() for pub in plan.pubs) <= 0.03
    uniform = estimator.plan(pubs, precision=plan.precision)
    assert max(pub.expected_stds.max() for pub in uniform.pubs) <= 0.031
    assert uniform.total_shots > 1.5 * plan.total_shots
    result = estimator.run(plan).result()
    assert [pub.metadata["target_precision"] for pub in result] == [pub.precision for pub in plan.pubs]
    assert result.metadata["executions"] == pytest.approx(plan.total_shots, rel=0.02)
    with pytest.raises(InputError, match="own shots"):
        estimator.run(plan, precision=0.1)


@pytest.mark.parametrize("change", [{"copies": 1}, {"resilience": {"zne": {"noise_factors": (1, 3, 5, 7)}}}])
def test_a_plan_that_other_options_have_made_dearer_is_refused(torino, change):
    estimator = EstimatorV2(torino, {"copies": 2})
    plan = estimator.plan(time_sweep(None, ising(3, 1), [1, 2], SPINS, torino), device_seconds=10)
    estimator.options.update(**change)
    with pytest.raises(InputError, match="executions, but with the present options"):
        estimator.run(plan)


def test_a_budget_is_kept_and_nearly_used(torino):
    pubs = time_sweep(None, ising(3, 1), [2, 10, 30], SPINS, torino)
    estimator = EstimatorV2(torino)
    assert 32 < estimator.plan(pubs, device_seconds=40).device_seconds <= 40
    with pytest.raises(InputError, match="device_seconds"):
        estimator.plan(pubs, device_seconds=1)
    with pytest.raises(InputError, match="either"):
        estimator.plan(pubs, device_seconds=40, wanted_error=0.1)


def test_the_plan_says_from_which_depth_the_signal_is_lost_and_how_long_a_rehearsal_takes(manila):
    estimator = EstimatorV2(manila)
    with pytest.warns(UserWarning, match="signal"):
        plan = estimator.plan(time_sweep(None, ising(3, 1), [1, 2, 150], SPINS, manila))
    assert "lost from depth 150" in repr(plan)
    shallow = estimator.plan(time_sweep(None, ising(3, 1), [1, 2, 3], SPINS, manila))
    assert 0 < shallow.rehearsal_seconds < plan.rehearsal_seconds


def test_pictures_show_the_values_in_order_of_time(manila):
    result = EstimatorV2(manila).run(time_sweep(None, ising(3, 1), [3, 1, 2], SPINS, manila), precision=0)
    result = result.result()
    by_time = np.array([result[index].data.evs for index in (1, 2, 0)])
    ax = plot_sweep(result, 1, title="$5 a shot$")
    np.testing.assert_allclose(ax.containers[0].lines[0].get_xydata(), np.c_[[1, 2, 3], by_time[:, 1]])
    assert ax.get_title() == r"\$5 a shot\$"
    np.testing.assert_allclose(plot_sweep_map(result).collections[0].get_array().reshape(3, 3), by_time.T)
    for index in ((), "IIZ"):
        with pytest.raises(ValueError, match="by its position, such as 0"):
            plot_sweep(result, index)


def test_a_sweep_with_parameters_may_begin_at_depth_zero(manila):
    step, observables, values = ising(2, 1, Parameter("field")), [["ZZ"], ["IX"]], [[0.4], [0.7]]
    pubs = time_sweep(None, step, [0, 1, 2], observables, manila, parameter_values=values)
    start = EstimatorV2(manila, {"seed": 1}).run(pubs).result()[0].data
    assert_within(start.evs, start.stds, [[1, 1], [0, 0]])
