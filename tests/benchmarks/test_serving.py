import asyncio

from benchmarks.serving import Trial, kills, reloads


def test_two_workers_fail_no_request_through_a_damaged_run_and_a_hang_up(trained_run, tmp_path):
    result = asyncio.run(reloads(Trial(trained_run, tmp_path, seconds=0.4), times=3, workers=2))
    assert (result["failed"], result["reloads"]) == (0, [200, 409, 200])
    assert result["requests"] > 32


def test_what_was_acknowledged_outlives_a_kill(trained_run, tmp_path):
    result = asyncio.run(kills(Trial(trained_run, tmp_path, seconds=0), times=1))
    assert result["lost"] == 0 < min(result["closures"], result["positions"])
