import numpy as np
import pytest

from nasr_jax.model.travel_time import Drives, describe_drives, log_quantiles


@pytest.fixture(scope="module")
def drives(town):
    trips, random = town.trips.take(np.arange(200)), np.random.default_rng(0)
    about = (random.integers(*bounds, 200) for bounds in ((-1, 6), (0, 7), (0, 24)))
    driven = random.uniform(0.1, 1, len(trips.edges))
    return Drives(trips.offsets, trips.edges, driven, *about, random.random(200) < 0.5)


@pytest.mark.parametrize("kind", ["driven", "door"])
def test_the_compiled_loop_gives_the_models_times(router, drives, kind):
    roads, params = router.run.load_times()
    step_s, features = describe_drives(roads, params["factors"], drives)
    quantiles = np.exp(log_quantiles(params[kind]["scaling"], params[kind]["weights"], features))
    timed = router.durations.of_drives(drives, door_to_door=kind == "door")
    assert timed.total_s == pytest.approx(quantiles[:, 1], rel=1e-3)
    assert timed.range_s == pytest.approx(quantiles[:, ::2], rel=1e-3)
    ratio = quantiles[:, 1] / np.exp(features[:, 0])
    assert timed.step_s == pytest.approx(step_s * ratio.repeat(np.diff(drives.offsets)), rel=1e-4)


def test_at_midnight_on_sunday_times_are_halfway_between_two_hours(router, drives):
    def total_s(weekday, hour, **more):
        at = drives._replace(weekday=np.full(200, weekday), hour=np.full(200, hour))
        return router.durations.of_drives(at, door_to_door=True, **more).total_s

    assert total_s(0, 0, week_hour=np.zeros(200)) == pytest.approx((total_s(6, 23) + total_s(0, 0)) / 2)
