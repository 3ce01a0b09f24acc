"""Draw the manual's lattices, its check, the tree gauge and the crossover, beside this file."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiskit_d3 import Lattice, Model, Scan, gauge_check
from qiskit_d3.methods.psv.projector import trees_for
from qiskit_d3.methods.terms import readout_of
from qiskit_d3.theory.terms import Trace

_TREE, _OTHER, _PRODUCT = "#0072B2", "#999999", "#D55E00"


def _draw_link(axes: Axes, lattice: Lattice, link: int, colour: str, label: str) -> None:
    (x0, y0), (x1, y1) = (lattice.position(vertex) for vertex in lattice.links[link])
    axes.plot([x0, x1], [y0, y1], color=colour, linewidth=1.5 if colour == _OTHER else 4, zorder=1)
    blank = {"facecolor": "white", "edgecolor": "none", "pad": 2}
    middle = (x0 + x1) / 2, (y0 + y1) / 2
    axes.text(*middle, label, color=colour, ha="center", va="center", bbox=blank)


def tree_gauge() -> Figure:
    """The tree that PSV itself picks for plaquette 0 of the open 2x1 lattice."""
    lattice = Lattice(2, 1, periodic=False)
    trace, vertices = Trace.of_plaquette(Model(lattice), 0), range(lattice.num_vertices)
    trees = trees_for(lattice, vertices, [readout_of(Model(lattice), trace)])
    figure = Figure(figsize=(8.6, 2.7), layout="constrained")
    before, after = figure.subplots(1, 2)
    for link in range(lattice.num_links):
        in_tree = link in trees.links
        _draw_link(before, lattice, link, _TREE if in_tree else _OTHER, f"$U_{link}$")
        if in_tree:
            _draw_link(after, lattice, link, _TREE, "uniform?")
        elif link in trace.path.links:
            _draw_link(after, lattice, link, _PRODUCT, "$U_p$")
        else:
            _draw_link(after, lattice, link, _OTHER, "a loop's\nproduct")
    for vertex in vertices:
        is_free = vertex in trees.free_vertices
        for axes, has_cliques in ((before, True), (after, is_free)):
            fill = "black" if has_cliques else "white"
            axes.plot(*lattice.position(vertex), "o", color="black", mfc=fill, markersize=11)
    before.set_title(f"Four cliques at each vertex: $4^{len(vertices)}$ settings", fontsize=11)
    after.set_title("In the tree gauge, only at one vertex: 4 settings", fontsize=11)
    for axes in (before, after):
        axes.text(0.5, 0.5, "plaquette $p$", color=_PRODUCT, ha="center", va="center", fontsize=9)
        axes.set(xlim=(-0.3, 2.3), ylim=(-0.2, 1.2), aspect="equal")
        axes.set_axis_off()
    return figure


def crossover() -> Figure:
    """From what ``qiskit-d3 scan hardware/crossover.toml`` has written."""
    axes = Figure(figsize=(7, 4.4), layout="constrained").subplots()
    axes.set_title("The variational state of open 2x1, on Kingston's snapshot", fontsize=10)
    return Scan.load(Path(__file__).parents[1] / "notebooks/crossover-kingston.json").plot(ax=axes)


if __name__ == "__main__":
    check = gauge_check(Model(Lattice(2, 1)), element=3, vertex=0)
    pictures = {
        "lattice": Lattice(2, 1).draw(),
        "lattice-open": Lattice(3, 2, periodic=False).draw(),
        "check": check.draw("mpl", scale=0.6, fold=-1, idle_wires=False),
        "tree-gauge": tree_gauge(),
        "crossover": crossover(),
    }
    for name, picture in pictures.items():
        picture.savefig(Path(__file__).with_name(f"{name}.png"), dpi=100, bbox_inches="tight")
