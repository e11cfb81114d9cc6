"""The names that the columns of a table of fixes go by."""

from dataclasses import replace

from nasr_jax.files.columns import Column
from nasr_jax.traces.settings import ReadSettings


def _column(key: str, aliases: str, *, required: bool = True) -> Column:
    return Column(key, tuple(aliases.split()), required, f"--{key}-column")


USER = _column(
    "user",
    "user_id uid user_name driver driver_id driver_name rider rider_id courier courier_id taxi taxi_id cab "
    "cab_id vehicle vehicle_id vehicle_no veh_id car car_id truck truck_id bike_id device device_id plate "
    "license_plate imei 司机 司机id 车辆 车辆id 车牌号 用户 用户id vehicle_name device_name "
    "tracker tracker_id asset asset_id unit_id tid id",
)
TIME = _column(
    "time",
    "timestamp datetime date_time time_stamp gps_time fix_time recorded_at local_time time_utc timestamp_utc "
    "utc unix_time epoch timestamp_ms time_ms time_s ts tst t 时间 时间戳 定位时间 utc_time device_time "
    "time_index date created_at",
)
LAT = _column(
    "lat",
    "latitude gps_lat gps_latitude lat_deg latitude_deg 纬度 latitude_degrees latitude_n_s position_lat "
    "latitude_e7 lat_e7 latitude_e6 lat_e6 y",
)
LON = _column(
    "lon",
    "lng longitude long gps_lon gps_lng gps_longitude lon_deg longitude_deg 经度 longitude_degrees "
    "longitude_e_w position_long longitude_e7 lon_e7 lng_e7 longitude_e6 lon_e6 lng_e6 x",
)
DATE = _column("date", "day 日期 utc_date local_date", required=False)
TRIP = _column(
    "trip",
    "trip_id trip_no trajectory trajectory_id traj_id track_id ride ride_id order_id journey "
    "journey_id 订单id 订单号",
    required=False,
)
OCCUPIED = _column("occupied", "occupancy is_occupied has_passenger hired 载客 载客状态", required=False)
# The geometry comes first: a column called location is as often an address.
GEOMETRY = replace(
    _column(
        "geometry",
        "geom the_geom wkt wkb wkt_geom wkb_geometry st_astext geojson geog geography coordinates "
        "coordinate coords lat_lon lat_lng lat_long latitude_longitude lon_lat lng_lat long_lat "
        "longitude_latitude point geo_point linestring position pos gps gps_position gps_location "
        "gps_coordinates 经纬度 坐标 geom_wkt geometry_wkt wkt_geometry point_wkt wkt_point coord gps_coords "
        "gps_point geo_location location loc geo shape line path points",
        required=False,
    ),
    replaces=("lat", "lon", "time"),
    with_candidates=True,
)
TIMES = _column("times", "timestamps coord_times datetimes time_list", required=False)
# The Vehicle Energy Dataset's days, and OwnTracks' senders.
_DAY_NUMBER, _TOPIC = Column("daynum", required=False), Column("topic", required=False)
_HEMISPHERE_WORDS = ("dir", "direction", "ref", "hem", "hemi", "hemisphere", "indicator")


def _hemisphere_column(key: str, axes: str) -> Column:
    names = [f"{axis}_{word}" for axis in axes.split() for word in (*_HEMISPHERE_WORDS, key)]
    return Column(key, (*names, f"{key} indicator", f"{key} hemisphere"), required=False)


HEMISPHERE_COLUMNS = (
    _hemisphere_column("n/s", "lat latitude gps_latitude"),
    _hemisphere_column("e/w", "lon lng long longitude gps_longitude"),
)


def fix_columns(settings: ReadSettings) -> list[Column]:
    """What is looked for in anyone's table. One name for both latitude and longitude is the geometry's."""
    lat, lon, geometry = settings.lat_column, settings.lon_column, None
    if lat == lon:
        lat, lon, geometry = "", "", lat
    columns = [TIME.named(settings.time_column), DATE, TIMES, _DAY_NUMBER, _TOPIC]
    if geometry:
        columns.append(replace(GEOMETRY, replaces=(), flag=LAT.flag).named(geometry))
    else:
        columns += [LAT.named(lat), LON.named(lon), GEOMETRY, *HEMISPHERE_COLUMNS]
    if settings.trip_column.lower() != "none":
        columns.append(replace(TRIP, with_candidates=True).named(settings.trip_column))
    if settings.occupied_column.lower() != "none":
        columns.append(OCCUPIED.named(settings.occupied_column))
    if settings.user_from == "auto":
        columns.append(replace(USER, required=False, with_candidates=True).named(settings.user_column))
    return columns
