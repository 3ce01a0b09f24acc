import pytest
from matplotlib.cbook import is_math_text

from qiskit_d3.results.views import style


@pytest.mark.parametrize(
    ("label", "renders"),
    [
        (r"$\gamma = 10^{-3}$, run 2", True),
        (r"$\oops$", False),
        ("$5 a shot", False),
        ("$x^$", False),
        ("$a\nb$", False),
        (r"a\$b $\oops$", False),
        ("$" + "{" * 100 + "x" + "}" * 100 + "$", False),
    ],
    ids=range(7),
)
def test_valid_math_renders_and_the_rest_stays_text(label, renders):
    figure = style.Plot(figsize=(1, 1))
    drawn = figure.text(0, 0, style.plain(label))
    assert is_math_text(drawn.get_text()) == renders
    assert style.render(figure, "png").startswith(b"\x89PNG")
