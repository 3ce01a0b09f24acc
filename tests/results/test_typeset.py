"""Tables and pictures for a paper, and scans towards a continuum limit."""

import csv
import io
import json

import numpy as np
import pytest
from helpers import assert_close
from matplotlib.colors import LogNorm

from qiskit_d3 import Experiment, InputError, Result, plot_map, run, scan
from qiskit_d3.results.views.style import render


@pytest.fixture
def result():
    ideal = [0.0, 0.5, 0.6]
    series = {
        "noisy": {"mean": [0.1, 0.2, 0.2], "stderr": [0] * 3, "shot_variance": [9, 1, 1]},
        "a_b|$x$": {"mean": [0, 0.53, 0.62012], "stderr": [0, 0.0157, 0.0157]},
    }
    series["a_b|$x$"] |= {"shot_variance": [9, 3, 5], "extrapolation_error": [0, 0.01, 0.025]}
    series = {method: {"plaquette": own} for method, own in series.items()}
    return Result(
        experiment={}, versions={}, time=[0, 1, 2], series=series, exact={"plaquette": ideal}
    )


def test_values_are_rounded_to_their_errors_and_names_stay_text(result):
    assert "| 2 | 0.6000 | 0.2000 | 0.620(16) |" in (markdown := result.table())
    assert r"| a\_b\|\$x\$ |" in markdown
    assert "| 2 | ±0.025 |" in markdown
    assert r"2 & 0.6000 & 0.2000 & 0.620(16) \\" in (latex := result.table("latex"))
    assert r"& a\_b$|$\$x\$ \\" in latex
    assert latex.isascii()
    *_, last = csv.DictReader(io.StringIO(result.table("csv", "plaquette")))
    assert list(last)[:6] == ["method", "observable", "step", "time", "mean", "stderr"]
    assert (last["rounded"], last["extrapolation_error"]) == ("0.620(16)", "0.025")


def test_the_methods_side_by_side(result):
    best, worst = csv.DictReader(io.StringIO(result.table("csv", shots=20_000, precision=0.05)))
    bias = np.sqrt((0.03**2 + 0.02012**2) / 2)
    numbers = [float(best[key]) for key in ("bias", "error bar", "root sum of squares")]
    assert numbers == pytest.approx([bias, 0.02, np.hypot(bias, 0.02)])
    assert int(best["shots for 0.05"]) == np.ceil(8 / (0.05**2 - bias**2))
    assert worst["shots for 0.05"] == ""
    text = result.table(shots=20_000, precision=0.05)
    assert "| 0.026(16) | 0.0200 | 0.0324 | 4,300 |" in text
    assert "| 0.3536 | 0.0100 | 0.3537 | never |" in text
    assert "never" not in result.table(shots=20_000, precision=1e200)
    widths = [bar.get_width() for bar in result.plot_methods(20_000).axes[0].patches]
    assert_close(widths, [bias, np.sqrt(0.125), 0.02, 0.01])


def test_the_commands(result, cli):
    result.save("r.json")
    assert cli("table r.json --format latex")[1] == result.table("latex")
    assert "never" in cli("table r.json --shots 1000 --methods noisy")[1]
    assert cli("plot r.json --shots 1000")[0] == 0
    for flags in ("--format word", "--shots 0", "--observable energy"):
        assert cli(f"table r.json {flags}")[0] == 2


def test_a_long_table_has_every_time_point():
    table = run(Experiment(engine="sector", lattice="1x1", steps=60, methods="ideal")).table()
    assert len(table.splitlines()) == 4 + 61


def test_a_pdf_embeds_type_42_fonts(result):
    (figure := result.plot()).savefig(own := io.BytesIO(), format="pdf")
    for pdf in (render(figure, "pdf"), own.getvalue()):
        assert (b"/Type3" in pdf, b"/FontFile2" in pdf) == (False, True)


def test_a_map_on_a_logarithmic_scale():
    spread = run(Experiment(engine="sector", lattice="4x1", observables="correlator:all", steps=2))
    (mesh,) = plot_map(spread, method="ideal", log=True).axes[0].collections
    assert isinstance(mesh.norm, LogNorm)
    assert mesh.norm.vmax == pytest.approx(np.abs([*spread.exact.values()]).max())


@pytest.mark.parametrize("order", [1, 2])
def test_the_continuum_limit_is_within_its_stated_error(order):
    base = Experiment(engine="sector", methods="ideal", order=order)
    done = scan(base, {"dt": "0.25,0.125,0.0625", "steps": "4,8,16"}, together="dt,steps")
    assert [result.time[-1] for result in done.results] == [1] * 3
    limit, (*_, finest) = done.continuum_limit("ideal"), done.results
    true = finest.continuous["plaquette"][-1]
    assert abs(limit.mean - true) < limit.extrapolation_error
    assert abs(limit.mean - true) < abs(finest.exact["plaquette"][-1] - true) / 3
    assert len(done.plot("mean").axes[0].lines) == 2  # ideal, and continuous time


def test_a_scan_shows_the_ideal_value_and_the_limit(cli):
    command = "scan --engine qudit --lattice 1x1 --methods noisy --noise dephasing:0.1"
    command += " --vary dt=0.5,0.25 --vary steps=2,4"
    assert len(json.loads(cli(f"{command} --json")[1])["results"]) == 4
    _, table, _ = cli(f"{command} --together dt,steps")
    assert " ideal " in table
    assert "dt 0: from" not in table  # more steps meet more noise
    assert "dt 0: from" in cli(f"{command} --together dt,steps --methods ideal,noisy")[1]
    assert "steps has 3" in cli(f"{command},8 --together dt,steps")[2]
    assert "mass, which is not varied" in cli(f"{command} --together dt,mass")[2]
    with pytest.raises(InputError, match="takes a scan of dt"):
        scan(Experiment(engine="sector"), {"coupling": [1, 2]}).continuum_limit("ideal")
