import socket
import ssl

import pytest
import qiskit_ibm_runtime
from fake_service import Cloud, Service
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from qiskit_d3.hardware.backends.ibm import account, limits


@pytest.fixture(autouse=True)
def _quick_and_offline(monkeypatch, request):
    """No saved account is used, only loopback is reached, and nothing waits or is drawn."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"a request was meant for {host}")
        return resolve(host, *arguments, **options)

    def no_account(name):
        raise AccountNotFoundError

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", no_account)
    # The stand-in speaks no TLS, and each of Runtime's clients would load all certificates.
    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", lambda *_: None)
    monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")  # or each request inspects the whole stack
    monkeypatch.setattr(account.time, "sleep", lambda seconds: None)
    monkeypatch.setattr("qiskit_d3.results.views.pictures.plot", lambda result: None)
    monkeypatch.setattr("qiskit_d3.results.views.style.save_figure", lambda figure, path: None)
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("qiskit_d3.hardware.plans.forecast.predict", lambda setup: None)


@pytest.fixture
def job_per_circuit(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", limits.LIMITS._replace(circuits=1))


@pytest.fixture
def cloud():
    return Cloud()


@pytest.fixture
def signed_in(cloud, monkeypatch):
    """The default account is that of `cloud`."""
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda name: Service(cloud))
