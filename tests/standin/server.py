"""The HTTP server, its record of requests, and the faults that can be put between it and the client."""

import json
import re
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import parse_qs, urlsplit

from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService

from .api import Api, Reply, Request, error
from .connection import API, connect


@dataclass
class Fault:
    """Spoils `times` requests that match `pattern`, such as "POST /jobs", after letting `skip` pass.

    Attributes:
        status: Is sent in place of the reply.
        acts: Whether the service carries out the request all the same, as when only the reply is lost.
        garble: Rewrites the body of the reply.
        before: Is called first.
    """

    pattern: str
    status: int | None = None
    acts: bool = False
    garble: Callable[[str], str] | None = None
    before: Callable[[], object] | None = None
    skip: int = 0
    times: float = 1

    def strikes(self, request: Request) -> bool:
        if not re.fullmatch(self.pattern, f"{request.method} {request.path}"):
            return False
        self.skip -= 1
        return -self.times <= self.skip < 0


class StandIn(Api):
    """Serves these fake backends until the `with` block ends. See `Api` for `hold`."""

    def __init__(self, *fakes, hold: bool = False, seed: int = 0) -> None:
        super().__init__(fakes, hold, seed)
        self._http = HTTPServer(("127.0.0.1", 0), _Handler)
        self._http.standin = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"
        Thread(target=self._http.serve_forever, args=(0.05,), daemon=True).start()

    def __enter__(self) -> StandIn:
        return self

    def __exit__(self, *_) -> None:
        self._http.shutdown()
        self._http.server_close()

    def reset(self) -> None:
        super().reset()
        self.requests: list[Request] = []
        self.faults: list[Fault] = []

    @cached_property
    def service(self) -> QiskitRuntimeService:
        """IBM's client, logged in to this server."""
        return connect(self.url)

    def backend(self, city: str | None = None, **options) -> IBMBackend:
        """The client's view of a device, by default the first."""
        return self.service.backend(f"ibm_{city or next(iter(self.devices))}", **options)

    def respond(self, method: str, address: str, body: bytes) -> tuple[int, str]:
        """The reply as the client gets it."""
        parts = urlsplit(address)
        self.requests.append(request := Request(method, parts.path.removeprefix(API), len(body)))
        fault = next(iter([each for each in self.faults if each.strikes(request)]), Fault(""))
        if fault.before:
            fault.before()
        reply: Reply = error(fault.status or 500, "An injected fault.")
        if fault.acts or not fault.status:
            answer = self.answer(method, request.path, parse_qs(parts.query), body)
            reply = reply if fault.status else answer
        text = reply[1] if isinstance(reply[1], str) else json.dumps(reply[1])
        return reply[0], fault.garble(text) if fault.garble else text


class _Handler(BaseHTTPRequestHandler):
    def _serve(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            status, text = self.server.standin.respond(self.command, self.path, body)
        except Exception:  # a bug in the stand-in: show it, under a status that the client does not retry
            status, text = 418, traceback.format_exc()
        content = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _serve

    def log_message(self, *_) -> None:
        """`StandIn.requests` is the log."""
