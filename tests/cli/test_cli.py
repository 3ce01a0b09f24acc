import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import slow, without_progress

from qiskit_d3 import Experiment, InputError, Result, plot, protection_efficacy, run

QUICK = "run --engine qudit --lattice 1x1 --steps 2 --noise dephasing:0.3"


def test_a_run_writes_its_three_files(cli):
    status, out, err = cli(f"{QUICK} --out here --details")
    assert status == 0
    assert all(word in out for word in ("plaquette", "acceptance", "efficacy", "dps", "psv"))
    assert "running" in err
    stored = json.loads(Path("here/result.json").read_text())
    assert stored["format"] == 1
    assert stored["time"] == [0, 0.25, 0.5]
    assert stored["experiment"].keys() == Experiment.model_fields.keys()
    assert isinstance(stored["experiment"]["seed"], int)
    assert "qiskit" in stored["versions"]
    rows = list(csv.DictReader(Path("here/result.csv").read_text().splitlines()))
    of_dps = [
        float(r["mean"]) for r in rows if (r["method"], r["observable"]) == ("dps", "plaquette")
    ]
    assert of_dps == stored["series"]["dps"]["plaquette"]["mean"]
    assert Path("here/result.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_alone_on_standard_output_and_flags_override_the_file(cli):
    Path("e.toml").write_text('engine = "qudit"\nsteps = 9\ndt = 0.1\njson = true\nout = "there"\n')
    _, out, _ = cli("run e.toml --steps 2")
    assert json.loads(out)["time"] == [0, 0.1, 0.2]
    assert out == Path("there/result.json").read_text()


def test_a_file_serves_other_commands_and_says_what_they_leave_out(cli):
    Path("e.toml").write_text('lattice = "1x1"\nshots = 10\n')
    status, out, err = cli("resources e.toml")
    assert (status, "periodic 1x1" in out, "does not use shots" in err) == (0, True, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *(
            (f"--{name}={value}", name)
            for name in ("coupling", "dt", "steps", "shots")
            for value in ("-1", "0", "nan", "inf")
            if (name, value) != ("steps", "0")
        ),
        ("--hopping nan", "finite"),
        ("--seed=-1", "seed"),
        ("--workers 0", "workers"),
        ("--precision nan", "precision"),
        ("--steps 2.5", "integer"),
        ("--steps 10001", "10000"),
        ("--dt 0,25", "decimal point"),
        ("--noise dephasing:0,2", "decimal point"),
        ("--noise depolarizing:2", "from 0 to 1"),
        ("--noise dephasing:nan", "from 0 to"),
        ("--noise depolarising:0.1", "did you mean 'depolarizing'"),
        ("--noise device:bostn", "did you mean 'boston'"),
        ("--engine qdit", "did you mean 'qudit'"),
        ("--methods dsp", "did you mean 'dps'"),
        ("--methods ,", "empty"),
        ("--lattice 2by1", "NXxNY"),
        ("--lattice 1x0", "from 1 to 100"),
        ("--lattice 1x0 --boundary open", "no plaquette"),
        ("--lattice 9x9", "needs about"),
        ("--lattice 100x100 --engine qudit --mass 1", "needs about"),
        ("--lattice 3x1 --mass 1", "staggered"),
        ("--observables plaquette:2", "plaquettes 0 to 1"),
        ("--observables occupation:0", "needs matter"),
        ("--observables gauge_violation:3:0 --methods psv", "no meaning with psv"),
        ("--engine qudit --noise depolarizing:0.001", "acts on qubit gates"),
        ("--methods psv+zne --noise dephasing:0.1", "folding"),
        ("--methods dps+psv --psv-primitive estimator", "sampler"),
        ("--engine aer --lattice 2x2 --methods psv --psv-primitive estimator", "Sampler"),
        ("missing.toml", "cannot read missing.toml"),
    ],
)
def test_bad_input_exits_with_status_two_and_writes_nothing(cli, flags, cause):
    status, out, err = cli(f"run {flags} --out here")
    assert (status, out) == (2, "")
    assert cause in err
    assert len(without_progress(err)) == 1
    assert not Path("here").exists()


def test_help_and_the_qudit_engine_import_no_qiskit():
    code = (
        "import sys, contextlib\nfrom qiskit_d3.cli import main\n"
        f"for arguments in ['--help'], ['hardware', '--help'], {QUICK.split()}:\n"
        "    with contextlib.suppress(SystemExit): main(arguments)\n"
        "sys.exit('qiskit' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("ending", "start"),
    [
        ("svg", b"<?xml"),
        slow("png", b"\x89PNG"),
        slow("pdf", b"%PDF"),
    ],
)
def test_plot_overlays_runs(cli, ending, start):
    run(experiment := Experiment(engine="qudit", lattice="1x1", steps=2)).save("a.json")
    run(experiment.replace(dt=0.1, observables="electric_energy")).save("b.json")
    assert cli(f"plot a.json b.json --out both.{ending} --label '$\\oops$' --label _b")[0] == 0
    assert Path(f"both.{ending}").read_bytes().startswith(start)
    assert cli("plot a.json --out both.bmp")[0] == 2


@pytest.fixture(scope="module")
def result():
    return run(Experiment(engine="qudit", lattice="1x1", steps=3, noise="dephasing:0.4"))


def test_a_plot_has_labels_bands_and_acceptances(result):
    top, bottom = plot(result).axes
    assert "plaquette" in top.get_ylabel()
    assert (bottom.get_ylabel(), bottom.get_xlabel()) == ("acceptance", "time t / a")
    *methods, continuous = (line.get_label() for line in top.get_lines())
    assert methods == ["ideal", "noisy (raw)", "dps", "psv"]
    assert "continuous time" in continuous
    assert [band.get_gid() for band in top.collections] == ["total error"] * 2


def test_efficacy_follows_the_papers_definition(result):
    ideal, noisy, dps = (result.curve(method).mean for method in ("ideal", "noisy", "dps"))
    errors = [sum(abs(a - b) for a, b in zip(c, ideal, strict=True)) for c in (dps, noisy)]
    efficacy = protection_efficacy(result, "dps")
    assert efficacy[0] is None
    assert efficacy[-1] == pytest.approx(1 - errors[0] / errors[1])


def test_a_users_text_stays_text(result):
    odd = result.model_copy(deep=True)
    odd.series["=cmd()<script>"] = odd.series["noisy"]
    odd.notes = ["<script>"]
    assert "<script>" not in odd._repr_html_()
    assert "<table>" in odd._repr_html_()
    assert "\n'=cmd()" in odd.to_csv()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "names no format"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
        (lambda text: text.replace('"time": [', '"time": [9,'), "4 values for 5 times"),
        (lambda text: text.replace('"stderr"', '"other"'), "stderr: field required"),
        (lambda text: text.replace('"time": [\n  0.0', '"time": [NaN'), "finite"),
    ],
)
def test_a_damaged_or_newer_result_is_explained(result, tmp_path, damage, message):
    path = tmp_path / "result.json"
    result.save(path)
    assert Result.load(path) == result
    path.write_text(damage(result.to_json()))
    with pytest.raises(InputError, match=message):
        Result.load(path)


def test_a_stored_result_repeats_its_run(cli, result):
    result.save("result.json")
    assert cli("run result.json --json")[1] == result.to_json()
    assert json.loads(cli("run . --json --steps 1")[1])["time"] == [0, 0.25]
    custom = result.to_json().replace("dephasing:0.4", "custom:0123456789abcdef")
    Path("custom.json").write_text(custom)
    status, _, err = cli("run custom.json")
    assert (status, "NoiseModel" in err) == (2, True)
    assert cli("run custom.json --noise dephasing:0.4 --json")[1] == result.to_json()


@pytest.mark.parametrize("command", ["run", "scan", "hardware submit"])
def test_help_has_the_usual_flags_first(cli, command):
    text = cli(f"{command} --help")[1]
    flags = ["--lattice", "--noise ", "--out", "--psv-samples", "--max-bond"]
    places = [text.index(f"\n  {flag}") for flag in flags]
    assert places == sorted(places)
