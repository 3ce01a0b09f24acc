import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from qiskit_d3 import Experiment, InputError, Result
from qiskit_d3.experiment.reading import read_settings, settings_to_repeat

STORED = Path(__file__).parents[1] / "stored"

CLEAN = """# 1/g² is the coupling
lattice = "3x1"
coupling = 0.7
check_every = 2
engine = "qudit-trajectories"
noise = "random-unitary:0.2"
methods = ["noisy", "dps+psv"]
observables = ["magnetic_energy", "plaquette:1"]
checks = "3@0,4@1;3@1"
"""
EXPECTED = Experiment(
    lattice="3x1",
    coupling=0.7,
    check_every=2,
    engine="qudit-trajectories",
    noise="random-unitary:0.2",
    methods=("noisy", "dps+psv"),
    observables=("magnetic_energy", "plaquette:1"),
    checks="3@0,4@1;3@1",
)


def read(tmp_path, content):
    path = tmp_path / "experiment.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Experiment(**read_settings(path))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.upper(),
        CLEAN.replace("_", "-"),
        CLEAN.replace("-", "_"),
        CLEAN.replace("3x1", "3×1"),
        CLEAN.replace("3x1", " 3 X 1 "),
        CLEAN.replace("0.7", '" 0.7"').replace("= 2", '= "2"'),
        CLEAN.replace('["noisy", "dps+psv"]', '"noisy, DPS + PSV"'),
        CLEAN.replace('"3@0,4@1;3@1"', '[["3@0", "4@1"], "3 @ 1"]'),
        CLEAN + "# " + "a.b \"it's " * 50_000,
    ],
    ids=range(11),
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("cuopling = 1", "did you mean 'coupling'"),
        ('boundary = "opn"', "did you mean 'open'"),
        ("dt = 0,25\n", "not valid TOML.*line 1, column 7"),
        ('dt = "0,25"', "decimal point"),
        ("steps = 2\nlattice = 2x1", "not valid TOML.*line 2, column 12"),
        ("# nothing", "holds no settings"),
        ("steps = true", "expected a number"),
        ("noise = 0.1", "expected a name"),
        ("engine = 1", "expected text"),
        ("check-every = 1\nCheck_Every = 2", "set twice"),
        ("[experiment]\nsteps = 2", "top-level"),
        (CLEAN.encode("cp1252"), "save it as UTF-8"),
        (CLEAN.encode("utf-16"), "save it as UTF-8"),
        ("#" * 2**21, "limit of 1 MiB"),
        ("dt = " + "[" * 50_000, "not valid TOML"),
        ('dt = "' + '\\"' * 50_000, "not valid TOML"),
        ('methods = "dps' + " " * 100_000 + 'x"', "unknown method"),
        ('checks = "all' + " " * 100_000 + 'x"', "unknown check schedule"),
    ],
    ids=range(18),
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_defaults_that_depend_on_others_are_filled_in():
    chain = Experiment(lattice="1x0", boundary="open", mass=0.5)
    assert (chain.observables, chain.hopping) == (("occupation:0",), 1.0)
    assert Experiment(**chain.stored()) == chain
    with pytest.raises(InputError, match="did you mean 'shots'"):
        Experiment(shot=3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_as_json(tmp_path, encoding):
    (path := tmp_path / "e.json").write_text(json.dumps(tomllib.loads(CLEAN)), encoding)
    assert Experiment.load(path) == EXPECTED
    path.write_text('{"dt": 1,}', encoding)
    with pytest.raises(InputError, match="not valid JSON"):
        Experiment.load(path)


def test_an_ending_that_names_another_format_is_refused(tmp_path):
    for name in ("e.yaml", "e.txt"):
        (tmp_path / name).write_text("steps = 2")
    assert read_settings(tmp_path / "e.txt") == {"steps": 2}
    with pytest.raises(InputError, match=r"\.yaml file"):
        read_settings(tmp_path / "e.yaml")


@pytest.mark.parametrize("path", ["format-1", "format-1-aer/result.json"])
def test_a_stored_result_is_an_experiment_file(path):
    stored = Result.load(STORED / path).experiment
    assert stored.items() <= Experiment(**read_settings(STORED / path)).stored().items()


def test_a_hardware_result_is_repeated_with_its_devices_noise():
    settings = read_settings(STORED / "hardware-1", ["backend"])
    assert settings.pop("backend") == "fake_boston"
    assert Experiment(**settings) == Experiment(
        steps=1,
        shots=64,
        seed=1,
        order=1,
        methods="ideal,noisy,dps,psv",
        decoupling="auto",
        zne_form="linear",
    )
    on_device = Result.load(STORED / "hardware-1").experiment
    on_device |= {"backend": "ibm_fez", "engine": "IBM device ibm_fez", "noise": None}
    assert Experiment(**settings_to_repeat(on_device)).noise == "device:fez"


def test_settings_as_python_holds_them():
    experiment = Experiment(methods={"psv", "dps"}, observables=np.array(["plaquette:1"]))
    assert (experiment.methods, experiment.observables) == (("dps", "psv"), ("plaquette:1",))
    with pytest.raises(InputError, match="expected a number"):
        Experiment(steps=np.True_)
