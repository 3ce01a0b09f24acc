"""No money or quota is spent by accident."""

import pytest
import qiskit_ibm_runtime
from fake_service import INSTANCE, PAID_INSTANCE, Cloud, Service
from hardware_helpers import SMALL, submit
from helpers import slow

from qiskit_d3 import InputError, hardware


class OnlyPaidHasTheChip(Cloud):
    def _list_backends(self, request):
        return {"devices": []} if request.instance == INSTANCE else super()._list_backends(request)


@pytest.fixture
def paid():
    return OnlyPaidHasTheChip(instances=[INSTANCE, PAID_INSTANCE])


@pytest.mark.parametrize("send", [hardware.submit, slow(hardware.pilot)])
def test_an_instance_that_costs_money_is_not_taken_unasked(send, paid, tmp_path):
    with pytest.raises(InputError, match=r"grant \(pay-as-you-go plan\) may cost money"):
        send(SMALL, paid.name, out=tmp_path, service=Service(paid, None))
    assert not paid.jobs


@pytest.mark.parametrize(
    "consent", [{"instance": PAID_INSTANCE}, {"instance": None, "confirm": bool}]
)
def test_it_may_be_named_or_agreed_to(consent, paid, tmp_path):
    submit(paid, tmp_path, **consent)
    paid.end("job1", "Failed")
    submit(paid, tmp_path, instance=None, retry_failed=True)
    assert [job["instance"] for job in paid.jobs.values()] == [PAID_INSTANCE] * 2


def test_yes_does_not_agree_to_an_unnamed_payer(cli, paid, monkeypatch):
    monkeypatch.setattr(
        qiskit_ibm_runtime, "QiskitRuntimeService", lambda name: Service(paid, None)
    )
    questions = []
    monkeypatch.setattr("typer.confirm", lambda question, **_: questions.append(question))
    flags = "--lattice 1x1 --steps 1 --methods noisy"
    cli(f"hardware submit {flags} --backend {paid.name} --out run --yes")
    assert "grant (pay-as-you-go plan) pays" in questions[0]


@pytest.mark.parametrize("limit", ["cap", "quota"])
def test_a_run_must_fit_by_the_cautious_estimate(limit, cloud, tmp_path):
    experiment = SMALL.replace(shots=500_000)
    made = hardware.plan(experiment, cloud.name, service=Service(cloud))
    assert made.cautious_seconds >= max(1.15 * made.qpu_seconds, made.quick_seconds)

    def send(seconds):
        cloud.usage = {"usage_limit_seconds": seconds} if limit == "quota" else {}
        submit(cloud, tmp_path, experiment, max_qpu_seconds=seconds if limit == "cap" else None)

    with pytest.raises(InputError, match=f"may need {made.cautious_seconds} s"):
        send(made.cautious_seconds - 1)
    assert not cloud.jobs
    send(made.cautious_seconds)
    assert cloud.jobs


@pytest.mark.parametrize(
    ("points", "is_refused"), [([8], True), ([0, 7, 8], True), ([0, 1, 8], False)]
)
def test_a_run_with_mostly_no_signal_goes_only_if_the_user_insists(
    points, is_refused, cloud, tmp_path
):
    experiment = SMALL.replace(steps=8, time_points=points, shots=2000)
    if is_refused:
        with pytest.raises(InputError, match=r"no signal.* --insist"):
            submit(cloud, tmp_path, experiment, confirm=bool)
        assert not cloud.jobs
    submit(cloud, tmp_path, experiment, insist=is_refused)
    assert cloud.jobs
