def test_it_lists_the_numbers_and_writes_the_picture(cli, tmp_path):
    status, output, _ = cli("lattice --out picture.svg")
    assert status == 0
    assert "Tr(U1 U2 U1† U3†)" in output
    assert ["1", "1", "0", "3-5"] in [line.split() for line in output.splitlines()]
    assert "<svg" in (tmp_path / "picture.svg").read_text()


def test_a_chain_needs_no_matter_to_be_drawn(cli, tmp_path):
    assert cli("lattice --lattice 2x0 --boundary open")[0] == 0
    assert (tmp_path / "lattice.png").exists()
