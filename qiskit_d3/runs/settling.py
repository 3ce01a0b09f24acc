"""Settling what a user has left open.

In turn: a run that has begun keeps its own choices, an `Experiment` fills in the defaults that
follow from its other settings, a seed is drawn, and an engine and its bond are tried out. What is
stored then leaves nothing open.
"""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qiskit_d3.engines.choosing import engine_for, with_its_bond
from qiskit_d3.engines.protocol import Engine
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.engines import AUTO
from qiskit_d3.experiment.experiment import Experiment, resolve
from qiskit_d3.experiment.noise import NoiseValue
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.phases import announce
from qiskit_d3.records.chunks import STORE_FILE, open_store
from qiskit_d3.storage import migrations


def settled(experiment: Experiment, folder: Path | None) -> tuple[dict[str, Any], Setup, Engine]:
    """The settings of a simulation in `folder` as they are stored, its values, and its engine."""
    header = None
    if folder and (folder / STORE_FILE).exists():
        with open_store(folder) as store:
            header = store.header()
    if header:
        experiment = with_choices_of(experiment, header.experiment, header.versions)
    experiment = with_a_seed(experiment)
    announce("preparing the engine")
    setup, engine = engine_for(resolve(experiment))
    if not header:
        setup, engine = with_its_bond(setup, engine)
    chosen = {"engine": setup.engine.name, "max_bond": setup.engine.max_bond}
    return experiment.stored() | chosen, setup, engine


def settled_for(experiment: Experiment, noise: NoiseValue, name: str) -> Experiment:
    """For a backend that has this `noise`, which is stored under a `name`."""
    there = with_a_seed(experiment).replace(engine="aer", noise=noise)
    return there.replace(noise=name, twirling=there.twirling, decoupling=there.decoupling)


def with_a_seed(experiment: Experiment) -> Experiment:
    if experiment.seed is not None:
        return experiment
    return experiment.replace(seed=secrets.randbelow(2**32))


def left_open(experiment: Experiment, versions: object, also: Sequence[str] = ()) -> list[str]:
    """The keys that `experiment` takes from an earlier run in its folder, made by `versions`.

    A run chooses some for itself. Others had another default then, and the command that began the
    run must still find it.
    """
    given = experiment.as_given()
    keys = ["seed", "max_bond", *also, *migrations.changed_defaults(versions)]
    return [key for key in keys if given[key] is None] + ["engine"] * (experiment.engine == AUTO)


def with_choices_of(
    experiment: Experiment, stored: Mapping[str, Any], versions: object, also: Sequence[str] = ()
) -> Experiment:
    """With the `stored` values of the keys that are `left_open`."""
    stored, keys = migrations.settings(stored), left_open(experiment, versions, also)
    try:
        return experiment.replace(**{key: stored[key] for key in keys})
    except (InputError, KeyError):  # it is another experiment, and comparing the two will say so
        return experiment
