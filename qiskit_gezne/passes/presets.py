"""Folding and twirling inside Qiskit's preset pass managers."""

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager, PassManagerConfig, StagedPassManager, Target
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin, PassManagerStagePluginManager

from .fold_periods import FoldPeriods
from .mark_periods import MarkPeriods
from .rewriting import RewritingPass, Seed
from .twirl_gates import TwirlGates


def with_folding(
    pass_manager: StagedPassManager,
    noise_factor: float,
    target: Target | None = None,
    *,
    twirl: bool = False,
    seed: Seed = None,
) -> StagedPassManager:
    """A copy of a preset pass manager that runs `FoldPeriods` after optimisation and before scheduling.

    Args:
        pass_manager: From `generate_preset_pass_manager`. It is left unchanged.
        noise_factor: From 1 to 1000.
        target: The pass manager's Target. It can be left out if rz and x are native, as on IBM's devices.
        twirl: Run `TwirlGates` after folding.
        seed: Fixes the sequence of folds and twirls.

    Raises:
        TypeError: If the pass manager has no optimization stage.

    >>> from qiskit.circuit.library import efficient_su2
    >>> from qiskit.transpiler import generate_preset_pass_manager
    >>> preset = generate_preset_pass_manager(3, basis_gates=["cz", "rz", "sx", "x"])
    >>> [with_folding(preset, k).run(efficient_su2(3, reps=2)).count_ops()["cz"] for k in (1, 3, 5)]
    [4, 12, 20]
    """
    if not isinstance(pass_manager, StagedPassManager) or "optimization" not in pass_manager.stages:
        raise TypeError(
            f"with_folding needs a pass manager with an optimization stage, got a "
            f"{type(pass_manager).__name__} without. Use generate_preset_pass_manager, or append "
            "FoldPeriods to your own."
        )
    stages = {name: getattr(pass_manager, name) for name in pass_manager.expanded_stages}
    generator = None if seed is None else np.random.default_rng(seed)
    added = PassManager([FoldPeriods(noise_factor, target, seed=generator)])
    if twirl:
        added.append(TwirlGates(target, seed=generator))
    stages["post_optimization"] = _joined(stages["post_optimization"], added)
    return StagedPassManager(pass_manager.stages, **stages)


class InitPlugin(PassManagerStagePlugin):
    """`init_method="gezne"`: mark the periods with labelled barriers, then run the default stage."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Build the stage."""
        marking = PassManager([MarkPeriods(_target(pass_manager_config))])
        return _joined(marking, _default_stage("init", pass_manager_config, optimization_level))


class OptimizationPlugin(PassManagerStagePlugin):
    """`optimization_method="gezne"`: run the default stage, fold at `metadata["noise_factor"]`, and twirl."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Build the stage."""
        seed = pass_manager_config.seed_transpiler
        amplifying = PassManager([_FoldAsAsked(_target(pass_manager_config), seed)])
        return _joined(_default_stage("optimization", pass_manager_config, optimization_level), amplifying)


class _FoldAsAsked(RewritingPass):
    """Folds and twirls. A stage plugin takes no options, so each circuit brings its own factor."""

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        rng = self._rng()
        noise_factor = circuit.metadata.get("noise_factor", 1)
        folded = FoldPeriods(noise_factor, self._target, seed=rng)(circuit, self.property_set)
        return TwirlGates(self._target, seed=rng)(folded)


def _target(config: PassManagerConfig) -> Target | None:
    """The Target, unless it is the empty one that stands for no constraints."""
    return config.target if config.target is not None and config.target.operation_names else None


def _default_stage(stage: str, config: PassManagerConfig, level: int | None) -> PassManager | None:
    return PassManagerStagePluginManager().get_passmanager_stage(stage, "default", config, level)


def _joined(*managers: PassManager | None) -> PassManager:
    return PassManager([manager.to_flow_controller() for manager in managers if manager is not None])
