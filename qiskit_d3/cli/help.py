"""``--help`` with a command's flags in groups, the usual ones first."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from qiskit_d3.experiment.settings import FLAGS, HEADINGS

_ARGUMENTS, _OWN = "Arguments", "Options"


class GroupedCommand(TyperCommand):
    """A command that takes an experiment."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        heading_of = {name: flag.heading for name, flag in FLAGS.items()}
        rows = defaultdict(list)
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            heading = _ARGUMENTS if is_argument else heading_of.get(parameter.name or "", _OWN)
            if row := parameter.get_help_record(ctx):
                rows[heading].append(row)
        usual, *others = HEADINGS
        for heading in (_ARGUMENTS, usual, _OWN, *others):
            if rows[heading]:
                with formatter.section(heading):
                    formatter.write_dl(rows[heading])
