from sdaflow.config.analysis import Analysis
from sdaflow.runtime.planning import Plan


def test_only_work_beyond_one_threaded_job_is_sharded():
    def shards(n, p):
        return Plan("", "", n, p, p).shards(Analysis.of({"outcome": "y"}))

    assert shards(292, 49_386) == shards(2920, 49_386) == 1
    assert 10 < shards(292, 450_000) < 50
