import os

import pytest
from polars.testing import assert_frame_equal
from simulated_inputs import fiadb, save

from silvacast.annual import estimate, overview


@pytest.fixture
def states(tmp_path):
    return [
        save(fiadb(code, (2011, 2012, 2013), 3 + code), tmp_path / f"S{code}")
        for code in range(1, 5)
    ]


def test_one_bad_state_is_reported_and_the_others_are_kept(cli, states, tmp_path):
    (states[1] / "ZZ_TREE.csv").unlink()
    done = cli("annual", *states, "--format", "csv", "--out", tmp_path / "out")
    assert done.code == 1
    assert "S2 FAILED" in done.err
    assert {line.split(",")[0] for line in done.out.splitlines()} == {"source", "S1", "S3", "S4"}
    assert "no TREE table" in (tmp_path / "out/failed.csv").read_text()
    assert cli("annual", *states, "--pool").code == 2


def test_a_state_among_others_equals_the_state_alone(states):
    assert_frame_equal(
        estimate(states).estimates.filter(source="S3").drop("source"), estimate(states[2]).estimates
    )


def test_a_cluster_gives_the_same_numbers_also_when_a_worker_dies(states, tmp_path):
    from distributed import Client, LocalCluster

    def die_on_the_third_state(mark=tmp_path / "died"):
        from silvacast.annual import many_sources

        analyse = many_sources.analyse

        def fatal(sources, *rest):
            if sources[0].name == "S3" and not mark.exists():
                mark.touch()
                os._exit(1)
            return analyse(sources, *rest)

        many_sources.analyse = fatal

    expected = estimate(states).estimates
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        address = cluster.scheduler_address
        assert_frame_equal(
            estimate(states, scheduler=address).estimates, expected, check_exact=True
        )
        assert_frame_equal(
            overview(states[:2], scheduler=address).standard, overview(states[:2]).standard
        )
        client.run(die_on_the_third_state)
        assert_frame_equal(
            estimate(states, scheduler=address).estimates, expected, check_exact=True
        )
    assert (tmp_path / "died").exists()
