"""All that has been released still exists. Add to these lists at each release, and never take from them."""

import importlib
import inspect
import re
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from operator import attrgetter

import numpy as np
import pytest

import nasr_jax
from nasr_jax.cli import main
from nasr_jax.roads.ends import ends_of
from nasr_jax.runs.settings import preset_settings
from tests.server.serving import serve

EXPORTED = """
    Dataset DownloadError InputError NasrError QueryError Route RouteScore Router Status StorageError
    TrainingError prepare train MatchedTrip Waypoint evaluate forget match to_arrow update
    Closure export_roads road_table
"""
# The names in each module. Parameters are in (), a record's fields in [], and = marks one with a default.
API = {
    "errors": """
        NasrError
        InputError
        StorageError
        DownloadError
        QueryError
        TrainingError
    """,
    "datasets.dataset": """
        Dataset[name, network, trips, users, timezone, travel_times, simulated=]
        Dataset.fingerprint()
        Dataset.saving(folder)
        Dataset.save(folder)
        Dataset.load(folder)
    """,
    "datasets.prepare": """
        prepare(name=, *, network=, traces=, routes=, timezone=, out=, profile=, area=, options=, reading=,
            cutting=, matching=, city=)
    """,
    "datasets.trips": """
        Split
        Split.TRAIN Split.VALID Split.TEST
        Trips[user, departure, split, offsets, edges]
        Trips.from_routes(routes, *, user, departure, split=)
        Trips.joined(parts)
        Trips.__len__()
        Trips.route(trip)
        Trips.take(trips)
        Trips.of_split(split)
        Trips.in_order()
        Trips.sizes
    """,
    "datasets.travel_times": """
        TravelTimes[edge_s, hour_factor]
        TravelTimes.free_flow(network)
        TravelTimes.learn(network, trips, step_s, timezone)
        TravelTimes.along(edges, hour)
    """,
    "datasets.simulator.settings": """
        CitySettings[*, seed=, nodes=, drivers=, trips=, days=, trip_m=, haunt_share=, noise=, opposites=]
    """,
    "files.options": """
        TableOptions[*, encoding=, date_order=]
    """,
    "guide.settings": """
        GuideSettings[guide_folds=, cost_steps=, cost_batch=, cost_window=, cost_noise=, cost_rate=,
            turn_rate_m=, taste_rate=, taste_prior=, rarity_m=, lattice_stretch=, lattice_margin_m=,
            lattice_edges=, precedent_pool=, similar_trips=, pricing_width=, pricing_passes=,
            pricing_trips=, overlap_weight=]
    """,
    "roads.network": """
        Turns[offsets, from_edge, to_edge]
        RoadNetwork[node_ids, lon, lat, edge_from, edge_to, length_m, maxspeed_kph, highway_label,
            name_label, geometry_offsets, geometry_lonlat, banned_turns, labels]
        RoadNetwork.find_nodes(ids)
        RoadNetwork.find_edges(from_nodes, to_nodes)
        RoadNetwork.find_turns(from_edges, to_edges)
        RoadNetwork.is_banned(from_edges, to_edges)
        RoadNetwork.nodes_along(edges)
        RoadNetwork.shape_of(edges)
        RoadNetwork.street_name(edge)
        RoadNetwork.save(path)
        RoadNetwork.load(path)
        RoadNetwork.node_count RoadNetwork.edge_count RoadNetwork.plane RoadNetwork.xy
            RoadNetwork.geometry_xy RoadNetwork.out_offsets RoadNetwork.turns RoadNetwork.road_class
            RoadNetwork.free_flow_s RoadNetwork.headings RoadNetwork.components
    """,
    "search.engine": """
        Engine(model, params, city, graph, settings)
        Engine.warm_up()
        Engine.run_one(task)
        Engine.run(tasks)
    """,
    "search.places": """
        Stop[node, lonlat=]
        Places(network, radius_m)
        Places.stop(place, role)
        Places.node(node_id, role)
        Places.reconnected(stop)
        Places.closed_edges(avoid)
    """,
    "search.results": """
        Status
        Status.OK Status.BUDGET_SPENT Status.NO_ROUTE Status.INVALID_QUERY
        Route[status, nodes=, cost=, length_m=, duration_s=, expansions=, personalized=, message=,
            alternatives=, leg_sizes=, edges=, edge_duration_s=, explored=]
        Route.to_dict()
        Route.found Route.probability
        RouteScore[nodes, step_costs, personalized]
        RouteScore.cost
    """,
    "search.router": """
        Router(run, **search_settings)
        Router.load(run, **search_settings)
        Router.route(*, source, destination, departure=, user=, via=, avoid=, alternatives=)
        Router.route_many(queries)
        Router.route_stream(queries)
        Router.score(route, *, departure=, user=)
        Router.with_history(user, trips)
        Router.associations(route, step, *, departure=, user=)
        Router.shortest_path(source, destination)
        Router.warm_up()
        Router.users
    """,
    "traces.settings": """
        ReadSettings[*, format=, user_column=, time_column=, lat_column=, lon_column=, trip_column=,
            occupied_column=, user_from=, modes=, swap_lat_lon=, gcj02=]
        CutSettings[*, max_gap_s=, stop_radius_m=, stop_s=, marked_stop_s=, spike_speed_kph=, spur_m=,
            min_fixes=, min_nodes=]
        MatchSettings[*, gps_error_m=, search_radius_m=, detour_scale_m=, u_turn_m=, max_speed_kph=,
            candidates=]
    """,
    "training.guides": """
        FittedGuide[costs, counts, pricing, trust]
        FittedGuide.guide(graph, trips, user_count, timezone, settings)
        FittedGuide.save(path)
        FittedGuide.load(path)
    """,
    "training.run": """
        Weights[params, encoded_trips]
        Run[folder, dataset, preset, settings, seed, fingerprint, finished=, borrowed=]
        Run.load(folder)
        Run.create()
        Run.differences(other)
        Run.mark_finished()
        Run.save_weights(weights)
        Run.load_weights()
        Run.load_guide()
        Run.identity Run.training_trips Run.model
    """,
    "training.settings": """
        ExampleSettings[max_steps=, subtrips=, subtrips_until=, anonymous_share=, validation_trips=]
        TrainingSettings[epochs=, pretrain_epochs=, value_every=, patience=, batch_steps=, least_batches=,
            length_buckets=, learning_rate=, embedding_rate=, weight_decay=, averaging=, user_dropout=]
        SearchSettings[expansion_budget=, heuristic_weight=, regret_weight=, look_ahead=, snap_radius_m=]
        Settings[guide=, observable=, estimated=, examples=, training=, search=]
        Settings.declared()
        Settings.to_dict()
        Settings.changed(values)
    """,
    "training.train": """
        train(dataset, out, *, preset=, overrides=, seed=, observable_from=, cache=)
    """,
    "model.attention": """
        MASKED
        Attention[size, with_self]
        Attention.__call__(states, memories, visible)
    """,
    "model.embeddings": """
        Embeddings[settings, user_count]
        Embeddings.__call__(city, query, segment, *, training)
    """,
    "model.estimated": """
        EstimatedCost[settings]
        EstimatedCost.__call__(city, locations, destination, nodes, moving_state, features)
    """,
    "model.graph_attention": """
        DISTANCE_BINS
        distance_km(city, first, second)
        distance_bin(km)
        GraphAttentionLayer[heads, head_size]
        GraphAttentionLayer.__call__(graph, slots=)
        GraphAttention[settings]
        GraphAttention.__call__(city, locations, node, moving_state)
        GraphAttention.whole_graph(city, locations, moving_state)
    """,
    "model.gru": """
        gru_step(driven, hidden, recurrent)
        GRU[width]
        GRU.__call__(inputs, hidden)
        GRU.branch(inputs, hidden)
    """,
    "model.inputs": """
        Array Params UNKNOWN_USER
        City[xy_km, edge_to, length_km, road_class, neighbours]
        Query[user, source, destination, weekday, hour, whole_trip, history]
        Segment[edge, step, features, path]
        Memory[hidden, known]
        row_nodes(city, query, segment)
    """,
    "model.losses": """
        route_cost(step_cost, segment)
        td_targets(costs, estimates, driven, *, n, discount)
        value_loss(settings, costs, length_km, estimates, driven)
    """,
    "model.nasr": """
        city_of(network, settings)
        locations_of(observable)
        Nasr[observable, estimated, user_count, feature_count]
        Nasr.init(key, city)
        Nasr.observe(observable, city, encoded_trips, query, segment, memory=, dropout_key=)
        Nasr.estimate(estimated, locations, city, destination, nodes, moving_state, features)
        Nasr.represent_nodes(params, city, moving_state)
    """,
    "model.observable": """
        Observed[step_cost, moving_state, hidden, summary]
        step_costs(scores, step, steps)
        empty_memory(width)
        ObservableCost[settings, user_count]
        ObservableCost.__call__(city, encoded_trips, query, segment, memory, *, training=)
    """,
    "model.settings": """
        ObservableSettings[guided=, score_by_gru=, state_size=, width=, location_size=, user_size=,
            time_size=, attention=, attention_size=, attention_window=, history_size=, history=,
            location_dropout=]
        EstimatedSettings[heuristic=, state_in_heuristic=, graph_layers=, graph_heads=, graph_head_size=,
            graph_neighbours=, value_width=, value_target=, td_steps=, discount=, value_trains_locations=]
    """,
    # The manual's examples import these.
    "datasets.simulator": "CitySettings emit_fixes simulate",
    "evaluation.baselines.catalogue": "BASELINES",
    "evaluation.baselines.interface": "BaselineSettings tune",
    "evaluation.protocol": "Queries held_out_trips score_answers",
}
FLAGS = {
    "prepare": """
        --traces --routes --network --timezone --out --profile --area --encoding --date-order --format
        --user-column --time-column --lat-column --lon-column --trip-column --occupied-column --user-from
        --modes --swap-lat-lon --gcj02 --max-gap-s --stop-radius-m --stop-s --marked-stop-s
        --spike-speed-kph --spur-m --min-fixes --min-nodes --gps-error-m --search-radius-m --detour-scale-m
        --u-turn-m --max-speed-kph --candidates --trips --drivers --nodes --seed --debug
    """,
    "export": "--out --overwrite --debug",
    "train": """
        --out --preset --set --seed --list-settings --distributed --coordinator --processes --process-id
        --debug
    """,
    "evaluate": "--split --per-class --queries --json --routes-out --map --encoding --date-order --debug",
    "search": """
        --run --query --queries --user --format --alternatives --via --avoid --map --set --encoding
        --date-order --debug
    """,
    "serve": "--host --port --token --queue --set --debug",
}
# What the release with run version 3 added.
ADDED_API = {
    "datasets.dataset": """
        Dataset.offences Dataset.closures Dataset.has_times
    """,
    "datasets.offences": "Offences Offences.none()",
    "datasets.trips": "Trips.doors Trips.arrays() Trips.durations_s()",
    "evaluation.evaluate": "evaluate(run, *, split=, per_class=, junctions_only=)",
    "output.notebook": "to_arrow",
    "roads.closures": """
        Rights[moment_s=, closed=, needed=]
        Closures(network, timezone, opened=)
        Closures.rights_at(moment_s)
        Closures.restricted_at(moment_s)
        Closures.around(route, ends, moment_s)
        Closures.path(finder, ends, moment_s)
        Closures.for_leg Closures.widened
    """,
    "roads.ends": "End End.options Ends[source, destination]",
    "roads.network": "RoadNetwork.is_copy RoadNetwork.copies",
    "runs.run": "Run.load_times() Run.save_times(times)",
    "search.match": """
        match(traces, *, run=, network=, timezone=, profile=, options=, reading=, cutting=, matching=)
    """,
    "search.results": """
        Backdrop Route.backdrop Route.line Route.path Route.waypoints Detour.to_dict()
        RouteLeg[path, nodes, length_m, duration_s, line, line_starts, range_s=]
    """,
    "search.router": """
        Router.route(*, source=, destination, heading=, arrival_heading=, so_far=, continue_straight=)
        Router.table(sources, destinations=, *, departure=, user=)
        Router.detours(trips)
        Router.cheapest_route(query, finder=)
        Router.matcher
    """,
    "search.stops": "Waypoint[place, heading=, tolerance=, radius_m=, approach=]",
    "search.table": "Table[duration_s, length_m]",
    "traces.matching": "Matcher(network, settings=, habits=) Matcher.match(traces) Matcher.follow(traces)",
    "traces.pieces": "Matches[fixes, offsets, edges, times_s, outcome, distance_m]",
    "training.forget": "forget(run, out, *, user, retrain=)",
    "training.update": """
        update(run, out, *, traces=, routes=, held_out=, options=, reading=, cutting=, matching=,
            network=, network_settings=)
    """,
    "output.roads": """
        road_table(run, *, min_drivers=, contradictions=, held_out=)
        export_roads(run, out, *, format=, min_drivers=, contradictions=, held_out=, period=)
    """,
}
ADDED_FLAGS = {
    "prepare": "--one-cut",
    "evaluate": "--junctions-only --vehicle-per-class --replay --rival --queries-out",
    "search": "--heading --arrival-heading --so-far",
    "match": "--run --network --format --rows --trace-format",
    "detours": "--debug",
    "roads": "--out --format --min-drivers --contradictions --held-out --period",
    "update": "--out --traces --routes --held-out --network --state",
    "forget": "--out --user --retrain --state",
    "serve": "--state --workers --max-vehicles --max-positions --keep-days --log-requests --log-urls",
    "info": "--debug",
}
ROUTER_ATTRIBUTES = "durations run dataset settings places places.snapper engine engine.calls"
SETTING_GROUPS = "guide observable estimated examples training search"
OPTIONS = "radiuses generate_hints hints bearings approaches skip_waypoints snapping token"
HTTP_OPTIONS = {
    "/route/v1/{profile}/{coordinates}": f"""
        {OPTIONS} user departure alternatives steps geometries overview annotations continue_straight
        waypoints
    """,
    "/nearest/v1/{profile}/{coordinates}": f"{OPTIONS} number",
    "/table/v1/{profile}/{coordinates}": "sources destinations annotations user departure token",
    "/match/v1/{profile}/{coordinates}": "timestamps radiuses gaps tidy waypoints token",
}
HTTP_PAGES = "/ /docs /health /openapi.json"


def entries(listing):
    """Each name, its opening bracket if it has one, and the words in the brackets."""
    for name, bracket, inside in re.findall(r"([\w.]+)(?:([(\[])(.*?)[)\]])?", listing, re.DOTALL):
        yield name, bracket, inside.replace(",", " ").split()


def assert_takes(function, released):
    """Every call that the released parameters allowed still fits."""
    signature = inspect.signature(function)
    signature = signature.replace(parameters=[p for p in signature.parameters.values() if p.name != "self"])
    names = [word.rstrip("=") for word in released if not word.startswith("*")]
    assert set(names) <= signature.parameters.keys()

    by_position = names[: released.index("*")] if "*" in released else names
    assert list(signature.bind_partial(*by_position).arguments) == by_position
    signature.bind(**{name: None for name in names if name in released})
    if any(word.startswith("**") for word in released):
        signature.bind_partial(any_other_keyword=None)


def test_the_package_exports_its_names():
    for name in EXPORTED.split():
        assert name in nasr_jax.__all__
        assert getattr(nasr_jax, name).__name__ == name


@pytest.mark.parametrize("module", API | ADDED_API)
def test_a_module_has_its_names_with_their_fields_and_parameters(module):
    imported = importlib.import_module(f"nasr_jax.{module}")
    for name, bracket, released in entries(API.get(module, "") + " " + ADDED_API.get(module, "")):
        found = reduce(getattr, name.split("."), imported)
        if bracket:
            assert_takes(found, released)
        if bracket == "[":
            present = [field.name for field in fields(found)] if is_dataclass(found) else found._fields
            assert {word.rstrip("=") for word in released} - {"*"} <= set(present), name


def test_a_router_has_its_attributes(router):
    assert None not in attrgetter(*ROUTER_ATTRIBUTES.split())(router)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_every_setting_can_be_set_by_name(preset):
    listed = {name: words for listing in API.values() for name, _, words in entries(listing) if words}
    settings = preset_settings(preset)
    for group in SETTING_GROUPS.split():
        names = [word.rstrip("=") for word in listed[type(getattr(settings, group)).__name__]]
        values = {name: getattr(getattr(settings, group), name) for name in names}
        assert preset_settings(preset, values) == settings


@pytest.mark.parametrize("command", FLAGS | ADDED_FLAGS)
def test_a_command_has_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    declared = re.findall(r"^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert {*FLAGS.get(command, "").split(), *ADDED_FLAGS.get(command, "").split()} <= set(declared)


def test_the_server_has_its_routes_and_their_options(router):
    with serve(router) as client:
        for path in HTTP_PAGES.split():
            assert client.get(path).status_code == 200, path
        paths = client.get("/openapi.json").json()["paths"]
    for path, options in HTTP_OPTIONS.items():
        assert set(options.split()) <= {option["name"] for option in paths[path]["get"]["parameters"]}


def test_renamed_fields_and_arguments_take_their_old_names(town):
    trips = replace(town.trips, doors=np.zeros(len(town.trips)))
    assert trips.doors is trips.end_fixes is not None
    assert not town.closures.for_leg(ends_of(town.network, 0, 1), rights=town.closures.rights_at(0))
