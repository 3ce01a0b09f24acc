from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("hardware/*.toml")])


def test_every_file_is_listed_with_its_purpose_and_written_as_it_is(cli):
    assert len({source.name for source in SOURCES}) == len(SOURCES) >= 4
    _, listing, _ = cli("example")
    rows = {line.split()[0]: line.split()[1:] for line in listing.splitlines() if line.strip()}
    for source in SOURCES:
        assert len(rows[source.stem]) > 3
        assert cli(f"example {source.stem}")[0] == 0
        assert Path(source.name).read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ("hardware/Smoke.toml", "smoke.toml"),
        ("smoke --out new/folder", "new/folder/smoke.toml"),
        ("smoke --out mine.toml", "mine.toml"),
    ],
)
def test_names_and_places(cli, arguments, written):
    assert cli(f"example {arguments}")[0] == 0
    assert Path(written).read_bytes() == (ROOT / "hardware" / "smoke.toml").read_bytes()


def test_an_edited_file_is_kept(cli):
    assert cli("example demo")[0] == cli("example demo")[0] == 0
    Path("demo.toml").write_text("steps = 3")
    status, _, err = cli("example demo")
    assert (status, "would be overwritten" in err) == (2, True)
    assert Path("demo.toml").read_text() == "steps = 3"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("smoek", "did you mean 'smoke'"), ("smoke --out smoke.json", "end in .toml")],
)
def test_bad_input(cli, arguments, message):
    status, _, err = cli(f"example {arguments}")
    assert (status, message in err, list(Path().iterdir())) == (2, True, [])
