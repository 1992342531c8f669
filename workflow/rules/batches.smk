# A scan's batches of outcomes, and the base that they share: an analysis under the scan's name, up to its tests.

from types import SimpleNamespace

from sdaflow.runtime.resources import seconds_per_outcome


def of_base(function):
    return lambda wildcards: function(SimpleNamespace(analysis=wildcards.scan))


def tested_batches(wildcards):
    batches = read_json(checkpoints.plan_scan.get(scan=wildcards.scan).output[0])
    return [WORK / wildcards.scan / "batches" / f"{batch}.npz" for batch in batches]


def batch_sizes(wildcards):
    """A resource cannot wait for a checkpoint, and a dry run asks for it all the same."""
    path = WORK / wildcards.scan / "batches.json"
    return read_json(path) if path.exists() else {}


def outcome_seconds(wildcards):
    return seconds_per_outcome(*Shape.of(MATRIX), STUDY.scans[wildcards.scan].analysis({}))


def batch_seconds(wildcards):
    return batch_sizes(wildcards).get(wildcards.batch, 0) * outcome_seconds(wildcards)


def summary_seconds(wildcards):
    return sum(batch_sizes(wildcards).values()) * (1 + len(STUDY.replication)) * outcome_seconds(wildcards)


def scan_config(wildcards):
    """The config as far as it bears on this scan's results."""
    shared = {key: value for key, value in STUDY.config.items() if key not in ("shards", "output", "analyses")}
    return shared | {"scans": {wildcards.scan: STUDY.config["scans"][wildcards.scan]}}
