"""``--help`` with a command's flags in groups, the usual ones first."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

#: The experiment's flags, by heading. A command's own flags come after the first group.
GROUPS = {
    "The usual settings": (
        *("lattice", "coupling", "dt", "steps"),
        *("noise", "methods", "observables", "shots", "seed"),
    ),
    "Theory and start": ("boundary", "group", "electric", "mass", "hopping", "initial"),
    "Time": ("order", "time_points", "fitted_layers", "ramp"),
    "Shots": ("total_shots", "target_stderr", "keep_shots"),
    "Device": ("noise_factor", "qubits", "decoupling", "twirling"),
    "Verification": (
        *("checks", "check_every", "ancillas", "dps_radius", "leakage_radius"),
        *("psv", "psv_radius", "psv_samples", "psv_primitive"),
    ),
    "Extrapolation": ("zne_scales", "zne_form"),
    "Engine": ("engine", "max_bond", "truncation_tolerance"),
}
_ARGUMENTS, _OWN = "Arguments", "Options"


class GroupedCommand(TyperCommand):
    """A command that takes an experiment."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        heading_of = {name: heading for heading, names in GROUPS.items() for name in names}
        rows = defaultdict(list)
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            heading = _ARGUMENTS if is_argument else heading_of.get(parameter.name or "", _OWN)
            if row := parameter.get_help_record(ctx):
                rows[heading].append(row)
        usual, *others = GROUPS
        for heading in (_ARGUMENTS, usual, _OWN, *others):
            if rows[heading]:
                with formatter.section(heading):
                    formatter.write_dl(rows[heading])
