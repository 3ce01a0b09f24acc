import pytest

from qiskit_d3 import Experiment, InputError
from qiskit_d3.experiment.reading import read_settings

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
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace("_", "-"),
        CLEAN.replace("-", "_"),
        CLEAN.replace("3x1", "3×1"),
        CLEAN.replace("3x1", " 3 X 1 "),
        CLEAN.replace("0.7", '" 0.7"').replace("= 2", '= "2"'),
        CLEAN.replace('["noisy", "dps+psv"]', '"noisy, DPS + PSV"'),
        CLEAN.replace('"3@0,4@1;3@1"', '[["3@0", "4@1"], "3 @ 1"]'),
    ],
    ids=range(15),
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("cuopling = 1", "did you mean 'coupling'"),
        ('boundary = "opn"', "did you mean 'open'"),
        ("dt = 0,25\n", "line 1.*decimal point"),
        ('dt = "0,25"', "decimal point"),
        ("steps = 2\nlattice = 2x1", "line 2.*needs quotes"),
        ("engine = “aer”", "straight quotes"),
        ("dt =\xa00.1", "no-break space"),
        ("# nothing", "holds no settings"),
        ("steps = true", "expected a number"),
        ("noise = 0.1", "expected text"),
        ("check-every = 1\nCheck_Every = 2", "set twice"),
        ("[experiment]\nsteps = 2", "top-level"),
        (CLEAN.encode("cp1252"), "line 1.*UTF-8"),
        ("#" * 2**21, "limit of 1 MiB"),
    ],
    ids=range(14),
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
