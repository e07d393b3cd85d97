"""IBM's client, pointed at a stand-in and at nothing else."""

import os
from urllib.parse import urlsplit

from qiskit_ibm_runtime import QiskitRuntimeService

from tests.loopback import allow_only_loopback

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/standin:standin::"
API = "/api/v1"


def connect(url: str) -> QiskitRuntimeService:
    """A service with a made-up token. From here on the process can reach only the loopback address."""
    if urlsplit(url).hostname != "127.0.0.1":
        raise ValueError(f"A stand-in listens on 127.0.0.1, but the address is {url}.")
    allow_only_loopback()
    # The client takes the addresses of its log-in and its catalogue from these, whatever `url` is.
    os.environ["IAM_URL"] = os.environ["GLOBAL_SEARCH_URL"] = url
    os.environ["GLOBAL_CATALOG_URL"] = f"{url}/catalog"
    os.environ["IBM_CREDENTIALS_FILE"] = os.devnull
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1"
    os.environ["USAGE_DATA_OPT_OUT"] = "True"  # or every request inspects the whole call stack
    return QiskitRuntimeService(
        channel="ibm_quantum_platform",
        token="not-a-real-token",
        url=url,
        instance=INSTANCE,
        url_resolver=lambda *_: url + API,
    )
