from datetime import datetime

import numpy as np
import pytest

from nasr_jax.roads.conditions import Closures
from nasr_jax.roads.readers.tags import duration_s
from tests.roads.maps import drives, pairs, tags_of

PROFILES = ("car", "taxi", "bicycle")
# A Wednesday's morning and noon, and a Sunday's morning.
MOMENTS = tuple(
    datetime.fromisoformat(f"2024-05-{when}:00+01:00").timestamp() for when in ("22T08", "22T12", "26T08")
)
OTHER_ROAD = ([8, 9], {})


def access_along(network, ids, moment_s=None):
    closures = Closures(network, "Europe/Lisbon")
    closed = list(closures.rights_at(moment_s).closed)
    if not drives(network, ids, closed):
        return "no"
    return (
        "yes"
        if drives(network, ids, [*closed, *np.flatnonzero(closures.restricted_at(moment_s))])
        else "ends"
    )


@pytest.mark.parametrize(
    ("tags", "car_taxi_bicycle"),
    [
        ("access=private", "ends ends ends"),
        ("access=destination", "ends ends ends"),
        ("motor_vehicle=delivery;customers", "ends ends yes"),
        ("motor_vehicle=agricultural; destination", "ends ends yes"),
        ("motor_vehicle=private;yes", "yes yes yes"),
        ("access=agricultural;forestry", "no no no"),
        ("access=permit bicycle=yes", "ends ends yes"),
        ("access=psv", "no yes no"),
        ("vehicle=no psv=yes", "no yes no"),
        ("vehicle=no psv=yes taxi=no", "no no no"),
        ("motor_vehicle=no bus=yes", "no no yes"),
        ("oneway=-1 oneway:psv=no", "no yes no"),
        ("highway=busway", "no no no"),
        ("highway=busway taxi=yes", "no yes no"),
        ("highway=service", "ends ends ends"),
        ("highway=service access=no psv=designated", "no yes no"),
        ("highway=service service=emergency_access", "no no no"),
        ("highway=pedestrian motor_vehicle=destination", "ends ends no"),
        ("construction=yes", "no no no"),
        ("construction=minor", "yes yes yes"),
        ("maxwidth=1.5", "no no yes"),
        ("maxheight=7'0\" maxweight=3,5", "yes yes yes"),
        ("route=ferry", "yes yes yes"),
        ("route=ferry foot=yes bicycle=yes", "no no yes"),
        ("route=ferry foot=yes motorcar=yes bicycle=no", "yes yes no"),
    ],
)
def test_a_way_is_open_closed_or_for_the_ends_of_trips(osm, tags, car_taxi_bicycle):
    networks = [osm([([1, 2], tags_of(tags)), OTHER_ROAD], profile=name).network for name in PROFILES]
    assert [access_along(network, [1, 2]) for network in networks] == car_taxi_bicycle.split()


@pytest.mark.parametrize(
    ("tags", "car_taxi_bicycle"),
    [
        ("barrier=bollard", "no no yes"),
        ("barrier=bollard psv=yes", "no yes yes"),
        ("barrier=bollard motor_vehicle=yes bicycle=no", "yes yes no"),
        ("barrier=wall", "no no no"),
        ("barrier=gate", "yes yes yes"),
        ("barrier=gate locked=yes", "no no no"),
        ("barrier=lift_gate access=private", "ends ends ends"),
        ("barrier=toll_booth", "yes yes yes"),
        ("barrier=height_restrictor maxheight=1.5", "no no yes"),
        ("motor_vehicle=no", "no no yes"),
        ("highway=crossing bicycle=no", "yes yes yes"),
    ],
)
def test_a_node_bars_the_way_through_but_not_the_way_to_it(osm, tags, car_taxi_bicycle):
    for profile, expected in zip(PROFILES, car_taxi_bicycle.split(), strict=True):
        network, _ = osm([([1, 2, 3], {})], node_tags={2: tags_of(tags)}, profile=profile)
        if expected == "yes":
            assert pairs(network) == [(1, 3), (3, 1)]
        else:
            found = [access_along(network, ids) for ids in ([1, 2, 3], [3, 2, 1], [1, 2, 1])]
            assert found == [expected, expected, "yes"]


@pytest.mark.parametrize(
    ("tags", "expected", "unreadable"),
    [
        ("motor_vehicle:conditional=no @ (Mo-Fr 07:00-09:00)", "no yes yes", 0),
        ("access:conditional=no @ Mo-Fr 7:00-9:00; Su 08:00-10:00", "no yes no", 0),
        ("access=no motorcar:conditional=yes @ (10:00-18:00)", "no yes no", 0),
        ("access:conditional=no @ (07:00-09:00) motorcar=yes", "yes yes yes", 0),
        ("vehicle:conditional=no @ (06:00-20:00); destination @ (Su)", "no no ends", 0),
        ("vehicle:conditional=delivery;customers @ (22:00-09:00 AND Apr-Sep)", "ends yes ends", 0),
        ("motor_vehicle:conditional=no @ (2024 May 20-2024 May 24)", "no no yes", 0),
        ("motor_vehicle:conditional=no @ (sunset-sunrise)", "yes yes yes", 0),
        ("oneway:conditional=-1 @ (07:00-09:00)", "no yes no", 0),
        ("oneway=reversible oneway:conditional=yes @ (We 06:00-11:00)", "yes no no", 0),
        ("access:conditional=no @ (weight>7.5 AND 07:00-09:00)", "yes yes yes", 0),
        ("hgv:conditional=no @ (07:00-09:00)", "yes yes yes", 0),
        ("access:conditional=no @ snow; no @ (We 08:00-08:30)", "no yes yes", 1),
        ("access=no access:conditional=yes @ (market days)", "no no no", 1),
        # The sun rises at about 06:10 and sets at about 20:50.
        ("access:conditional=no @ ((sunset-01:00)-(sunrise+03:00))", "no yes no", 0),
        ("access:conditional=no @ (sunset-01:00)-(sunrise+01:00)", "yes yes yes", 0),
        ("access:conditional=no @ (Mo-Fr (sunrise + 03:00) - 13:00)", "yes no yes", 0),
        ("access:conditional=no @ (07:00-(dawn+04:00)) AND (Su); destination @ (We)", "ends ends no", 0),
        ("access:conditional=no @ (sunrise-10:00)", "no yes no", 0),
        ("motor_vehicle=no hour_on=07:00 hour_off=09:00", "no yes no", 0),
        ("access=destination day_on=Monday day_off=Friday", "ends ends yes", 0),
        ("motorcar=yes access=no hour_on=11:00 hour_off=13:00", "yes yes yes", 0),
        ("oneway=-1 hour_on=07:00 hour_off=09:00", "no no no", 0),
        ("access=no hour_on=07:00", "no no no", 1),
    ],
)
def test_conditions_hold_by_the_local_time_or_are_counted(osm, tags, expected, unreadable):
    network, dropped = osm([([1, 2], tags_of(tags)), OTHER_ROAD])
    assert [access_along(network, [1, 2], moment_s) for moment_s in MOMENTS] == expected.split()
    assert dropped.get("conditions that cannot be read", 0) == unreadable


@pytest.mark.parametrize("days", ["PH", "Su,PH 07:00-20:00"])
def test_public_holidays_are_those_of_the_maps_country(osm, days):
    network, _ = osm([([1, 2], tags_of(f"access:conditional=no @ ({days})")), OTHER_ROAD])
    portugal_day = datetime.fromisoformat("2024-06-10T12:00+01:00").timestamp()
    assert [access_along(network, [1, 2], portugal_day + 86400 * day) for day in (0, 1)] == ["no", "yes"]


@pytest.mark.parametrize(
    "tags",
    [
        "barrier=gate opening_hours=10:00-18:00",
        "barrier=bollard vehicle:conditional=yes @ (10:00-18:00)",
        "barrier=gate opening_hours=(sunrise+03:00)-(sunset-01:00)",
        "barrier=gate access=no hour_on=18:00 hour_off=10:00",
    ],
)
def test_a_barrier_has_hours(osm, tags):
    network, _ = osm([([1, 2, 3], {})], node_tags={2: tags_of(tags)})
    assert [access_along(network, [1, 2, 3], moment_s) for moment_s in MOMENTS] == ["no", "yes", "no"]


@pytest.mark.parametrize(
    ("tags", "left"),
    [
        ("restriction:conditional=no_left_turn @ (Mo-Fr 07:00-09:00)", "no yes yes"),
        ("restriction=no_left_turn restriction:conditional=none @ (Sa,Su)", "no no yes"),
        ("restriction:motorcar:conditional=no_left_turn @ (11:00-13:00)", "yes no yes"),
        ("restriction:conditional=no_left_turn @ ((sunrise+03:00)-sunset)", "yes no yes"),
        ("restriction=no_left_turn day_on=Monday day_off=Friday hour_on=07:30 hour_off=09:30", "no yes yes"),
        ("restriction=no_left_turn day_on=sat day_off=Tu", "yes yes no"),
        ("restriction=no_left_turn day_on=Mo-Tu;Sunday", "yes yes no"),
        ("restriction=no_left_turn hour_on=6;11.30 hour_off=7;12:30:00", "yes no yes"),
        ("restriction=no_left_turn hour_on=10pm hour_off=9 AM", "no yes no"),
        ("restriction=no_left_turn time=11:00-13:00;16:00-18:00", "yes no yes"),
        ("restriction=no_left_turn date_on=2024-05-25 date_off=2024-06-01", "yes yes no"),
        ("restriction=no_left_turn date_on=11-01 date_off=05-23 hour_on=0700 hour_off=0900", "no yes yes"),
        ("restriction=no_left_turn day_on=2024-05-25 day_off=2024-06-01", "yes yes no"),
        ("restriction=no_left_turn day_on=schooldays hour_on=07:00 hour_off=09:00", "no no no"),
        ("restriction=no_left_turn hour_on=07:00;16:00 hour_off=09:00", "no no no"),
    ],
)
def test_a_turn_restriction_has_hours_and_leaves_other_turns_alone(osm, tags, left):
    network, _ = osm([([1, 11], {}), ([11, 21], {}), ([11, 12], {})], [(1, 11, 3, tags_of(tags))])
    assert [access_along(network, [1, 11, 12], moment_s) for moment_s in MOMENTS] == left.split()
    assert {access_along(network, [21, 11, 12], moment_s) for moment_s in MOMENTS} == {"yes"}


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("25", 1500), ("00:10", 600), ("1:05:30", 3930), ("PT1H5M", 3900), ("20 min", 1200), ("short", 0)],
)
def test_durations_are_read_in_their_spellings(text, seconds):
    assert duration_s(text) == seconds


def test_a_ferry_shares_its_duration_among_its_legs(osm):
    network, _ = osm([([1, 2, 4], tags_of("route=ferry duration=00:30 oneway=yes")), ([2, 12], {})])
    np.testing.assert_allclose(network.free_flow_s[network.is_ferry], [600, 1200], rtol=1e-3)


def test_a_driveway_is_kept_if_it_leads_away_from_the_road(osm):
    driveway = tags_of("highway=service service=driveway")
    network, dropped = osm([([1, 2, 3, 4], {}), ([2, 22], driveway), ([3, -3], driveway)])
    assert network.node_ids.tolist() == [1, 2, 4, 22]
    assert dropped == {"driveways and parking aisles within 50 m of a road": 1}
