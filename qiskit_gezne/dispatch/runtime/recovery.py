"""A run found again from the id of any of its Runtime jobs."""

from __future__ import annotations

from typing import Any

from qiskit_ibm_runtime import Executor, QiskitRuntimeService, QuantumProgram, Session
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError
from qiskit_ibm_runtime.options_models import ExecutorOptions

from ...planning.stored import check_format
from .envelope import Envelope, not_ours
from .execution import RuntimeExecution
from .label import label_among, retagged


def find_execution(service: QiskitRuntimeService, job_id: str) -> RuntimeExecution:
    """All parts of the run that this job belongs to. No result is fetched."""
    job = service.job(job_id)
    if job.primitive_id != "executor":
        raise ValueError(not_ours(job_id))
    # The inputs are large, so they are read only if the tag has been removed.
    label = label_among(job.tags) or Envelope.open(_passthrough(job), job_id).label
    check_format(label.format, "job")

    def send(part: int, session: Session | None) -> Any:
        return _send_again(service, execution.parts[part], session)

    execution = RuntimeExecution(service, job.backend().name, None, label.family(), send)
    execution.parts[label.part] = job
    for part in range(label.parts):
        execution.look_up(part)
    return execution


def _program(job: Any) -> QuantumProgram | None:
    program = ((job and job.inputs) or {}).get("quantum_program")
    return program if isinstance(program, QuantumProgram) else None


def _passthrough(job: Any) -> Any:
    return getattr(_program(job), "passthrough_data", None)


def _send_again(service: QiskitRuntimeService, job: Any, session: Session | None) -> Any:
    if (program := _program(job)) is None:
        raise RuntimeInvalidStateError(
            "The service holds no circuits for a part that was private or never submitted, so only the "
            "process that called run() can resubmit it. Use result(partial=True) for the parts that finished."
        )
    envelope = Envelope.open(program.passthrough_data, job.job_id())
    options = ExecutorOptions(**envelope.sending["options"])
    options.environment.job_tags = retagged(job.tags or (), envelope.label)
    mode = session or service.backend(job.backend().name, calibration_id=envelope.sending["calibration_id"])
    return Executor(mode, options).run(program, dry_run=envelope.sending["dry_run"])
