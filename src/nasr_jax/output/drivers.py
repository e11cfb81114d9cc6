"""What is known of a driver, for people to read: where they are going, and where they usually go."""

from collections.abc import Sequence
from pathlib import Path

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.output.formats import printable
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.streets import main_streets
from nasr_jax.routing.driver_results import UsualPlace
from nasr_jax.routing.results import Prediction, distance_text


def predictions_as_text(network: RoadNetwork, predictions: Sequence[Prediction]) -> str:
    """Each destination with its chance, the time of arrival and the way there."""
    lines = []
    for prediction in predictions:
        route, arrival = prediction.route, f"arrives at {prediction.arrival:%H:%M}"
        if span := prediction.arrival_range:
            arrival += f" ({span[0]:%H:%M} to {span[1]:%H:%M})"
        elif route.duration_basis == "speed_limits":
            arrival += " at speed limits"
        lines += [
            f"{_percent(prediction.probability):>4}  {_named(prediction.street, prediction.destination)}",
            f"      {arrival}, {distance_text(route.length_m or 0)}{_by(main_streets(network, route.edges))}",
        ]
    rest = 1 - sum(prediction.probability for prediction in predictions)
    return "\n".join(map(printable, [*lines, f"{_percent(rest):>4}  somewhere else"]))


def places_as_text(places: Sequence[UsualPlace], top: int | None = None) -> str:
    """The first `top` places, numbered, each with the usual routes that leave it."""
    lines = []
    for number, place in enumerate(places[:top], 1):
        visits = f"{place.visits:,} visits, last on {place.last_visit:%Y-%m-%d}"
        lines.append(f"{number:>2}. {_named(place.street, place.location)}: {visits}")
        for route in place.routes:
            to = f"to {route.to + 1}. {places[route.to].street}".rstrip(". ")
            times = f"around {route.leaves_at:%H:%M}, {route.duration_s / 60:.0f} min"
            way = f"{distance_text(route.length_m)}{_by(route.streets)}"
            lines += [f"      {to}: {route.trips:,} trips, {times}", f"        {route.same_way:,} took {way}"]
    return "\n".join(map(printable, lines))


def draw_predictions(dataset: Dataset, predictions: Sequence[Prediction], path: Path) -> None:
    """Draw the route to each destination."""
    from nasr_jax.roads.pictures import plot_routes

    routes = {
        printable(f"{rank}. {each.street or 'Unnamed road'}: {_percent(each.probability)}"): each.route.path
        for rank, each in enumerate(predictions, 1)
    }
    title = f"Likely destinations, {predictions[0].departure:%a %Y-%m-%d %H:%M}"
    title += ", simulated" * dataset.simulated
    plot_routes(dataset.network, routes, path, title=title, simulated=dataset.simulated)


def _named(street: str, location: tuple[float, float]) -> str:
    return f"{street or 'Unnamed road'} ({location[0]:.5f},{location[1]:.5f})"


def _by(streets: Sequence[str]) -> str:
    return f" by {', '.join(streets)}" if streets else ""


def _percent(chance: float) -> str:
    return f"{chance:.0%}" if chance > 0.005 else "<1%"
