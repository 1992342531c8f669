"""The FDR and the power at the scale of a biobank, from common diseases to rare ones.

python tests/benchmarks/error_rates.py [--people N] [--proteins P] [--runs R] [--only NAME ...] [--whole-list]
"""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from proteome import simulate_disease, simulate_proteome

from sdaflow.common.machine import serial_blas
from sdaflow.config.analysis import Analysis
from sdaflow.outcomes.survival import Survival
from sdaflow.pipeline.discovery import Prepared, discover
from sdaflow.pipeline.findings import candidates_of, findings_at, selections_of
from sdaflow.pipeline.groups import fit_probes_and_groups
from sdaflow.pipeline.programs import TestedPrograms
from sdaflow.pipeline.signals import find_signals
from sdaflow.stats.design import make_design
from sdaflow.stats.programs import programs_of

FDR, NEAR_COPIES, PEOPLE = 0.1, 20, 50_000


class Scenario(NamedTuple):
    """For 50,000 people. With fewer, the events are in proportion and the effects larger."""

    events: int
    planted: int = 0
    hazard_ratio: float = 1.0
    on_copies: bool = False


SCENARIOS = {
    "noise_20%": Scenario(10_000),
    "noise_5%": Scenario(2500),
    "noise_50": Scenario(50),
    "ten_20%": Scenario(10_000, 10, 1.25),
    "ten_5%": Scenario(2500, 10, 1.25),
    "ten_1%": Scenario(500, 10, 1.25),
    "three_50": Scenario(50, 3, 2.0),
    "hundred_5%": Scenario(2500, 100, 1.1),
    "copies_5%": Scenario(2500, 10, 1.25, on_copies=True),
}


def rates(found, planted):
    """The false share and the power of some sets of proteins. A set is true if it holds a planted one."""
    held = [set(planted).intersection(members) for members in found]
    return sum(not own for own in held) / max(len(held), 1), len(set().union(*held)) / max(len(planted), 1)


def outcome_of(proteome, scenario, rng):
    (p, n), copies = proteome.values.shape, 2 * NEAR_COPIES
    planted = rng.choice(
        np.arange(0, copies, 2) if scenario.on_copies else np.arange(copies, p), scenario.planted, False
    )
    events = max(scenario.events * n // PEOPLE, 50)
    effect = np.log(scenario.hazard_ratio) * np.sqrt(scenario.events / events)
    years, event = simulate_disease(proteome, planted, effect, events, rng)
    return planted.tolist(), Survival(years, event).scores(event)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=PEOPLE)
    parser.add_argument("--proteins", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--neighbours", type=int, help="a number takes the path of smaller cohorts")
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--whole-list", action="store_true", help="also the findings, with modules and signals")
    options = parser.parse_args()
    keys = {"outcome": "y", "groups": ["modules"] * options.whole_list, "neighbours": options.neighbours or "auto"}
    analysis = Analysis.of(keys)
    proteome = simulate_proteome(options.people, options.proteins, near_copies=NEAR_COPIES)
    covariates = np.array([proteome.people["age"], proteome.people["sex"] == "male"], float)
    design = make_design(proteome.values, covariates, transform="tempered")
    stand_in = outcome_of(proteome, SCENARIOS["noise_5%"], np.random.default_rng(0))[1]
    base = Prepared.of_design(design, np.arange(options.proteins, dtype=np.uint32), stand_in, analysis.preparation)
    probes, groups = fit_probes_and_groups(base, pd.DataFrame(index=range(options.proteins)), analysis, 1)
    probes, groups = probes.for_self_check(base), groups and groups.for_self_check(base)
    programs = programs_of(design, base.spectrum)

    print("scenario: FDR / power of the probes" + "; of the signals; of the findings" * options.whole_list)
    for name in options.only:
        rows = []
        for run in range(options.runs):
            planted, scores = outcome_of(proteome, SCENARIOS[name], np.random.default_rng([run, *name.encode()]))
            prepared = replace(base, scores=scores)
            found = discover(prepared, probes, groups, replace(analysis.procedure, seed=run))
            rows.append([*rates(np.argwhere(found.probe_verdict.q_value <= FDR).tolist(), planted)])
            if options.whole_list:
                signals = find_signals(prepared, run)
                tested = TestedPrograms.of(programs, prepared)
                candidates = candidates_of(prepared, selections_of(found, signals), tested, FDR)
                listed = [it.main for it in findings_at(candidates, FDR, design, scores)]
                rows[-1] += rates([signals.members.row(at) for at in np.flatnonzero(signals.q_value <= FDR)], planted)
                rows[-1] += rates([it.probes for it in listed if not planted or it.level != "program"], planted)
        pairs = np.mean(rows, axis=0).reshape(-1, 2)
        print(f"{name}: " + "; ".join(f"{false:.3f} / {power:.2f}" for false, power in pairs), flush=True)


if __name__ == "__main__":
    with serial_blas():
        main()
