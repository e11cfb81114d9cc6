"""A route as text, JSON, GeoJSON or GPX. All but text are ASCII, so no terminal's encoding can harm them."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from nasr_jax.output.directions import spoken_steps, steps_of
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.routing.driver_results import Reason
from nasr_jax.routing.results import Route, distance_text, labelled, summary_of

# What XML forbids, and what a terminal would obey.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_DECIMALS = 7


def as_text(network: RoadNetwork, route: Route, reasons: Sequence[Reason] | None = None) -> str:
    """Each route street by street with its node ids, then any reasons for the first, and the status."""
    lines = [f"Leave by {route.departure:%a %Y-%m-%d %H:%M:%S %Z}."] if route.departure else []
    for label, shown in labelled(route).items():
        lines.append(f"{label}: {summary_of(shown)}")
        for leg, (lat, lon) in zip(shown.legs, shown.waypoints[1:], strict=True):
            for step in spoken_steps(network, leg.path):
                lines.append(
                    f"{distance_text(leg.length_m[step.edges].sum()):>9}  {printable(step.instruction)}"
                )
            on_road = len(leg.length_m) and leg.path.end.share < 1
            lines.append(
                f"{'':9}  Arrive at " + (f"{lat:.6f},{lon:.6f}" if on_road else f"node {leg.nodes[-1]}")
            )
        lines += [f"nodes: {' '.join(map(str, shown.nodes))}", ""]
    if reasons is not None:
        texts = [reason.text for reason in reasons] or ["Past trips give no particular reason for it."]
        lines += ["Why this route:", *(f"  {printable(text)}" for text in texts), ""]
    lines.append(f"status: {route.status}")
    if route.cost is not None:
        lines.append(f"cost: {route.cost:.3f}")
    if route.found:
        lines += [f"expansions: {route.expansions}", f"personalized: {str(route.personalized).lower()}"]
    return "\n".join(lines)


def as_json(network: RoadNetwork, route: Route, reasons: Sequence[Reason] | None = None) -> str:
    """`Route.to_dict` on one line, with any reasons."""
    why = {} if reasons is None else {"reasons": list(map(asdict, reasons))}
    return json.dumps(route.to_dict() | why, allow_nan=False)


def as_geojson(network: RoadNetwork, route: Route) -> str:
    """A feature collection with a line for each route."""
    features = []
    for label, shown in labelled(route).items():
        streets = [
            step.street
            for step in steps_of(network, shown.path)
            if step.street and step.kind not in ("continue", "roundabout")
        ]
        feature = shown.__geo_interface__
        feature["properties"] = {"name": label, **feature["properties"], "streets": streets}
        feature["geometry"]["coordinates"] = shown.line.round(_DECIMALS).tolist()
        features.append(feature)
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False)


def as_gpx(network: RoadNetwork, route: Route) -> str:
    """GPX 1.1. Each route is there as its manoeuvres (rte), and as its exact line (trk)."""
    gpx = ElementTree.Element(
        "gpx", version="1.1", creator="nasr-jax", xmlns="http://www.topografix.com/GPX/1/1"
    )
    for label, shown in labelled(route).items():
        manoeuvres = _add(gpx, "rte", name=label, desc=summary_of(shown))
        for leg in shown.legs:
            for step in spoken_steps(network, leg.path):
                _add(manoeuvres, "rtept", leg.line_of(step.edges)[0], name=step.street, desc=step.instruction)
            _add(manoeuvres, "rtept", leg.line[-1], desc="Arrive")
    for label, shown in labelled(route).items():
        segment = _add(_add(gpx, "trk", name=label, desc=summary_of(shown)), "trkseg")
        for point in shown.line:
            _add(segment, "trkpt", point)
    ElementTree.indent(gpx)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(gpx).decode("ascii")


FORMATS: dict[str, Callable[..., str]] = {
    "text": as_text,
    "json": as_json,
    "geojson": as_geojson,
    "gpx": as_gpx,
}


def _add(
    parent: ElementTree.Element, tag: str, lonlat: NDArray[np.float64] | None = None, **texts: str
) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag)
    if lonlat is not None:
        element.attrib = {"lat": f"{lonlat[1]:.{_DECIMALS}f}", "lon": f"{lonlat[0]:.{_DECIMALS}f}"}
    for name, text in texts.items():
        if text:
            ElementTree.SubElement(element, name).text = printable(text)
    return element


def printable(text: str) -> str:
    """Text from a map, made safe for a terminal and for XML."""
    return _UNPRINTABLE.sub(" ", text)
