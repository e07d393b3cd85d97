import pytest
from qiskit_ibm_runtime.fake_provider import (
    FakeFractionalBackend,
    FakeManilaV2,
    FakePeekskill,
    FakePrague,
)
from urllib3.util import Retry

from qiskit_gezne.dispatch.runtime import limits
from tests.standin import StandIn

from .workloads import PART_EXECUTIONS, small_pub


@pytest.fixture(scope="session")
def running_server():
    """Devices whose two-qubit gate is cx, cz, ecr, and cx or rzz."""
    with StandIn(FakeManilaV2(), FakePrague(), FakePeekskill(), FakeFractionalBackend()) as server:
        yield server


@pytest.fixture
def server(running_server, monkeypatch):
    monkeypatch.setattr(Retry, "sleep", lambda *_: None)  # the client's retries, without their pauses
    running_server.reset()
    return running_server


@pytest.fixture
def service(server):
    return server.service


@pytest.fixture
def backend(server):
    return server.backend()


@pytest.fixture
def pub(backend):
    return small_pub(backend)


@pytest.fixture
def three_parts(server, monkeypatch):
    """Lower the limit on executions, for the package and the service alike."""
    monkeypatch.setattr(limits, "MAX_EXECUTIONS", PART_EXECUTIONS)
    server.limits.executions = PART_EXECUTIONS
