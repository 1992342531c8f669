"""The list of findings in the methods. The page itself is built around that list."""

from sdaflow.report.sections import Section
from sdaflow.report.view import View, percent


def _methods(view: View) -> str:
    if view.gate_p_value is None:
        return ""
    level, has_programs = percent(view.levels[0]), len(view.programs) > 0
    text = (
        f"Findings were reported only if the Simes combination of all tests (Simes 1986) had a p-value of at most "
        f"{view.levels[0]:g} (it was {view.gate_p_value:.2g}). The selections{' other than programs' * has_programs} "
        f"were merged where they overlapped, and cut to one list with an estimated false discovery rate of {level}."
    )
    return text + (" A program was listed if it was also selected given that list's lead probes." * has_programs)


SECTION = Section(_methods)
