"""Every name, argument and flag that has been released is still there."""

import dataclasses
import inspect
import re

import pytest
from helpers import reference
from typer.main import get_command

import qiskit_d3
from qiskit_d3 import Experiment, hardware, run
from qiskit_d3.cli import app
from qiskit_d3.experiment import resolve

#: ``module.Name``, ``module.Name(argument)``, ``module.Class.member`` and ``command --flag``.
RELEASED = reference("surface")
NAMES = [entry for entry in RELEASED if entry.startswith("qiskit_d3.")]
COMMANDS = get_command(app)


def fields_of(owner):
    if dataclasses.is_dataclass(owner):
        return [field.name for field in dataclasses.fields(owner)]
    return getattr(owner, "model_fields", ())


def exists(entry):
    path, argument = re.fullmatch(r"qiskit_d3\.([\w.]+)(?:\((\w+)\))?", entry).groups()
    owner, *members = path.removeprefix("hardware.").split(".")
    module = hardware if path.startswith("hardware.") else qiskit_d3
    if owner not in module.__all__:
        return False
    found = getattr(module, owner)
    for member in members:
        if not hasattr(found, member):
            return member in fields_of(found)
        found = getattr(found, member)
    return not argument or argument in (*fields_of(found), *inspect.signature(found).parameters)


def has_flag(entry):
    *words, flag = entry.split()
    command = COMMANDS
    for word in words:
        command = command.commands[word]
    flags = {name for option in command.params for name in option.opts}
    # The list is of the flags that each help text names, and some name another command's.
    helps = " ".join(option.help or "" for option in command.params)
    return flag in {"--help", *flags} or flag in helps


def test_no_name_is_gone():
    assert [entry for entry in NAMES if not exists(entry)] == []
    assert not exists("qiskit_d3.run(colour)")
    assert not exists("qiskit_d3.Result.colour")


def test_no_flag_is_gone():
    assert [entry for entry in RELEASED if entry not in NAMES and not has_flag(entry)] == []
    assert not has_flag("run --colour")


def test_a_pinned_fit_is_used_until_the_quench_changes():
    experiment = Experiment(lattice="1x1", fitted_layers=1, time_points=[1], engine="qudit")
    other = experiment.replace(dt=0.5)
    pinned = experiment.with_fit(other.fit)
    assert pinned == experiment
    assert run(pinned.replace(shots=5)).fit == other.fit != experiment.fit
    assert pinned.replace(dt=0.3).fit == experiment.replace(dt=0.3).fit


def test_the_members_that_moved_inward_still_answer():
    experiment = Experiment(
        lattice="3x1", steps=2, ramp=0.9, twirling="gates", noise_factor=2, methods="dps"
    )
    assert [model.coupling for model in experiment.models_of_steps] == pytest.approx([0.6, 0.8])
    assert (experiment.depth, [stack.depth for stack in experiment.stacks]) == (2, [2])
    assert [str(each) for each in (*experiment.reported, *experiment.measured)] == ["plaquette"] * 2
    assert experiment.suppression(False).twirl_gates
    with pytest.raises(qiskit_d3.InputError, match="noise_factor"):
        experiment.require_noise_to_scale()
    every_check = resolve(experiment).measurements.schedule
    local = experiment.replace(dps_radius=0)
    assert resolve(local).measurements.schedule != every_check
    assert resolve(local.with_checks_run(every_check)).measurements.schedule == every_check
