import json

from helpers import assert_close, reference


def test_json_has_the_tables_energies(cli):
    status, output, _ = cli("spectrum --levels 8 --json")
    assert status == 0
    assert_close(json.loads(output)["energies"], reference("2x1-orders")["lowest_energies"], 1e-9)


def test_the_tables_name_fermions_and_observables(cli):
    flags = "--lattice 1x0 --boundary open --mass 1 --hopping 0 --observables occupation:1"
    status, output, _ = cli(f"spectrum {flags} --fermions 2")
    rows = [line.split() for line in output.splitlines()]
    assert status == 0
    assert ["occupation:1", "2.0000000000"] in rows
    assert ["0", "-3.9360536109", "0.0000000000", "2"] in rows
