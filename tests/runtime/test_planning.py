from sdaflow.config.analysis import Analysis
from sdaflow.runtime.resources import Plan


def test_only_work_beyond_one_threaded_job_is_sharded():
    def shards(n, p):
        return Plan("", "", n, p, p).shards(Analysis.of({"outcome": "y"}))

    assert shards(292, 49_386) == shards(2920, 49_386) == 1
    assert 10 < shards(292, 450_000) < 50


def test_far_more_samples_than_probes_need_no_shards():
    analysis, plan = Analysis.of({"outcome": "y"}), Plan("", "", 50_000, 3000, 3000, all_others=True)
    assert plan.shards(analysis) == plan.check_shards(analysis) == 1
