import pytest
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from qiskit_d3 import Lattice, TooLargeError


@pytest.mark.parametrize("lattice", [Lattice(2, 1), Lattice(2, 2, False), Lattice(0, 2, False)])
def test_each_arrow_joins_the_vertices_of_the_link_named_beside_it(lattice):
    axes = Figure().add_subplot()
    assert lattice.draw(axes) is axes.figure
    words = {text.get_position(): text.get_text() for text in axes.texts if text.get_text()}
    drawn = set()
    for arrow in (text for text in axes.texts if isinstance(text, Annotation)):
        middle = (complex(*arrow.xy) + complex(*arrow.xyann)) / 2
        link = int(words[min(words, key=lambda place: abs(complex(*place) - middle))][1:])
        assert lattice.links[link] == (int(words[arrow.xyann]), int(words[arrow.xy]))
        drawn.add(link)
    assert drawn == set(range(lattice.num_links))
    for index, plaquette in enumerate(lattice.plaquettes):
        x, y = lattice.position(lattice.links[plaquette.bottom].source)
        assert words[x + 0.5, y + 0.5] == f"P{index}"


def test_a_lattice_too_large_to_read_is_refused():
    with pytest.raises(TooLargeError, match="too large to draw"):
        Lattice(40, 40).draw()
