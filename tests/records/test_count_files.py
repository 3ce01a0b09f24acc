"""Counts in the shapes that clients save, and repeats that are copies."""

import json

import numpy as np
import pytest

from qiskit_d3 import InputError
from qiskit_d3.hardware.backends.counts import read_parts
from qiskit_d3.records.outcomes import counted_once

COUNTS = {"0011": 2, "1010": 1}
SHOTS = ["0011", "1010", "0011"]
ROWS = [[*map(int, shot)] for shot in SHOTS]


def read(tmp_path, content):
    (path := tmp_path / "counts.json").write_text(json.dumps(content))
    return read_parts(path, 4)


@pytest.mark.parametrize(
    "content",
    [
        {"00 11": 2, "10 10": 1, "1111": 0},
        {"0x3": 2, "0xA": 1.0},
        {"(0, 0, 1, 1)": 2, "[1, 0, 1, 0]": 1},
        SHOTS,
        ROWS,
        {"c": SHOTS},
        {"c0": [shot[3:] for shot in SHOTS], "c1": [shot[:3] for shot in SHOTS]},
        {f"c_{bit}": [[row[3 - bit]] for row in ROWS] for bit in (2, 0, 3, 1)},
        {"results": [{"shots": 3, "data": {"counts": {"0x3": 2, "0xa": 1}}}]},
        {
            "measuredQubits": [0, 1, 2, 3],
            "measurements": ROWS,
            "measurementCounts": COUNTS,
            "measurementProbabilities": {"0011": 2 / 3, "1010": 1 / 3},
        },
    ],
    ids=lambda content: json.dumps(content)[:30],
)
def test_every_shape_gives_the_same_counts(content, tmp_path):
    assert read(tmp_path, content) == [COUNTS]
    assert read(tmp_path, [content, {"1111": 4}]) == [COUNTS, {"1111": 4}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"3": 2, "10": 1}, "has the outcome '3'"),
        ({"0011": 0.25, "1010": 0.75}, "probabilities .* multiply them by the shots"),
        ({"raw": COUNTS, "mitigated": {"0011": 3}}, "different counts under 'raw' and 'mitigated'"),
        ({"c0": SHOTS, "c1": []}, "differ in their shots"),
        ([COUNTS, {"status": "failed"}], "a part that has no counts"),
        ({"status": "queued"}, "has no shots"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_form_to_use(content, cause, tmp_path):
    with pytest.raises(InputError, match=f"counts.json .*{cause}.* Save it as bit strings"):
        read(tmp_path, content)


@pytest.mark.parametrize(("shots", "chance"), [(3, 0.5), (20, 0.5), (500, 0.001), (500, 0)])
def test_repeats_that_agree_by_chance_all_count(shots, chance):
    rng = np.random.default_rng(0)
    for _ in range(20):
        repeats = [{"bits": rng.random((shots, 2)) < chance} for _ in range(32)]
        assert counted_once(repeats)[1] == []


def test_copies_share_out_one_set_of_shots():
    first, other = ({"bits": np.random.default_rng(n).random((90, 6)) < 0.5} for n in (0, 1))
    kept, copies = counted_once([first, other, first, {"bits": first["bits"][::-1]}])
    assert copies == [0, 2, 3]
    assert [len(each["bits"]) for each in kept] == [30, 90, 30, 30]
    assert (sum(kept[n]["bits"].sum(axis=0) for n in copies) == first["bits"].sum(axis=0)).all()
