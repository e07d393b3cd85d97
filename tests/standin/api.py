"""The endpoints that IBM's client calls. Each returns a status code and a body."""

import base64
import json
import re
import secrets
import time
from typing import Any, NamedTuple

import numpy as np

from .connection import INSTANCE
from .jobs import CANCELLED, COMPLETED, Device, StoredJob
from .validation import Limits

Reply = tuple[int, Any]


class Request(NamedTuple):
    """A request, with its body's size in bytes."""

    method: str
    path: str
    size: int


def error(status: int, message: str) -> Reply:
    return status, {"errors": [{"code": status, "message": message}]}


class Api:
    """The service's state.

    A queued job runs when its status is next asked for, unless `hold` is set. A held job is not decoded.
    """

    def __init__(self, fakes, hold: bool, seed: int) -> None:
        self.devices = {device.city: device for device in map(Device, fakes)}
        self._held_at_first, self._seed = hold, seed
        self.reset()

    def reset(self) -> None:
        """Forget every job and session, and start the random stream again."""
        self.hold, self.limits = self._held_at_first, Limits()
        self.jobs: dict[str, StoredJob] = {}
        self.sessions: dict[str, dict] = {}
        self._rng = np.random.default_rng(self._seed)

    def schedule(self, **flaws) -> None:
        """From now on, run jobs on the scheduled device with these `simulator.scheduled_device` options."""
        from .scheduled import ScheduledSimulator

        for device in self.devices.values():
            device.simulator = ScheduledSimulator(device.fake, **flaws)

    def run(self, job: StoredJob) -> None:
        """Run a queued job now."""
        job.run(self._device(job.request["backend"]), self.limits, self._rng)

    def restore(self, record: dict) -> StoredJob:
        """Take in a finished job from `StoredJob.record`."""
        job = self.jobs[record["id"]] = StoredJob(record["request"])
        job.id, job.result = record["id"], record["result"]
        job.end(COMPLETED)
        return job

    def close_session(self, session_id: str) -> None:
        """End a session as its time limit would: what is still queued never runs."""
        self.sessions[session_id].update(state="closed", accepting_jobs=False)
        for job in self.jobs.values():
            if job.queued and job.request.get("session_id") == session_id:
                job.end(CANCELLED)

    def answer(self, method: str, path: str, query: dict[str, list[str]], body: bytes) -> Reply:
        match method, path.strip("/").split("/"):
            case "POST", ["identity", "token"]:
                return 200, {"access_token": _token()}
            case "POST", ["v3", "resources", "search"]:
                instance = {"crn": INSTANCE, "name": "standin", "service_plan_unique_id": "plan", "tags": []}
                return 200, {"items": [instance | {"doc": {"extensions": {"kind": "standin"}}}]}
            case "GET", ["catalog", *_]:
                plan = {"en": {"display_name": "standin"}}
                return 200, {"overview_ui": plan, "metadata": {"pricing": {"type": "paid"}}}
            case "GET", ["instances", "usage"]:
                return 200, {}
            case "GET", ["backends"]:
                return 200, {"devices": self._listed_devices("include_mocks" in query)}
            case "GET", ["backends", name, "configuration"]:
                return 200, self._device(name).configuration | {"backend_name": name}
            case "GET", ["backends", name, "properties"]:
                return 200, self._device(name).properties
            case "GET", ["backends", _, "status"]:
                return 200, {"state": True, "status": "active", "length_queue": 0}
            case "POST", ["sessions"]:
                return self._open_session(json.loads(body))
            case _, ["sessions", session_id, *_] if session_id in self.sessions:
                return self._session(method, session_id, body)
            case "POST", ["jobs"]:
                return self._submit(body)
            case "GET", ["jobs"]:
                return self._list_jobs(query)
            case _, ["jobs", job_id, *action] if job_id in self.jobs:
                return self._job(self.jobs[job_id], "".join(action), query, body)
        return error(404, f"Nothing is at {path}.")

    def _device(self, name: str) -> Device:
        return self.devices[re.sub("^(ibm|mock)_", "", name)]

    def _listed_devices(self, mocks: bool) -> list[dict]:
        return [
            {
                "name": f"{prefix}_{city}",
                "class": prefix,
                "status": {"name": "online"},
                "qubits": device.configuration["n_qubits"],
                "queue_length": 0,
            }
            for city, device in self.devices.items()
            for prefix in ("ibm", "mock")[: 1 + mocks]
        ]

    def _open_session(self, request: dict) -> Reply:
        session = {"id": secrets.token_hex(16), "state": "active", "accepting_jobs": True}
        self.sessions[session["id"]] = session | request | {"backend_name": request["backend"]}
        return 200, self.sessions[session["id"]]

    def _session(self, method: str, session_id: str, body: bytes) -> Reply:
        if method == "GET":
            return 200, self.sessions[session_id]
        if method == "PATCH":
            self.sessions[session_id].update(json.loads(body))
        else:
            self.close_session(session_id)
        return 204, ""

    def _submit(self, body: bytes) -> Reply:
        if len(body) > self.limits.payload_bytes:
            return error(413, f"{len(body)} bytes exceed the limit of {self.limits.payload_bytes}.")
        request = json.loads(body)
        if "session_id" in request and not self.sessions[request["session_id"]]["accepting_jobs"]:
            return error(409, "The session has been closed.")
        job = StoredJob(request, len(body))
        self.jobs[job.id] = job
        return 200, {"id": job.id, "backend": request["backend"]}

    def _list_jobs(self, query: dict[str, list[str]]) -> Reply:
        found = [
            job.describe(with_params=False)
            for job in [*self.jobs.values()][:: 1 if query.get("sort") == ["ASC"] else -1]
            if set(query.get("tags", ())) <= set(job.tags)
            and ("include_mocks" in query or not job.request["backend"].startswith("mock_"))
        ]
        first, count = int(query.get("offset", [0])[0]), int(query.get("limit", [200])[0])
        return 200, {"jobs": found[first : first + count], "count": len(found)}

    def _job(self, job: StoredJob, action: str, query: dict[str, list[str]], body: bytes) -> Reply:
        match action:
            case "":
                if job.queued and not self.hold:
                    self.run(job)
                return 200, job.describe(with_params="exclude_params" not in query)
            case "results":
                return (200, result) if (result := job.read_result()) else (204, "")
            case "metrics":
                return 200, job.metrics()
            case "logs":
                return 200, f"log of {job.id}\n"
            case "tags":
                job.request["tags"] = json.loads(body)["tags"]
                return 204, ""
            case "cancel" if job.queued:
                job.end(CANCELLED)
                return 204, ""
        return error(409, f"The job is {job.state['status']}.")


def _token() -> str:
    """An unsigned JSON web token. The client reads only its lifetime."""
    now = int(time.time())
    pieces = json.dumps({"alg": "none"}), json.dumps({"iat": now, "exp": now + 86_400}), ""
    return ".".join(base64.urlsafe_b64encode(piece.encode()).decode().rstrip("=") for piece in pieces)
