"""Road classes, after OpenStreetMap's `highway` tag."""

import re

# Stored runs index weights by position here, and size arrays by the length.
TYPICAL_SPEED_KPH = {
    "unknown": 30.0,
    "motorway": 90.0,
    "trunk": 70.0,
    "primary": 45.0,
    "secondary": 40.0,
    "tertiary": 35.0,
    "unclassified": 30.0,
    "residential": 25.0,
    "living_street": 10.0,
    "service": 15.0,
    "motorway_link": 50.0,
    "trunk_link": 40.0,
    "primary_link": 35.0,
    "secondary_link": 30.0,
    "tertiary_link": 30.0,
    "cycleway": 16.0,
    "path": 12.0,
    "track": 15.0,
}
ROAD_CLASSES = tuple(TYPICAL_SPEED_KPH)
FERRY = "ferry"
"""What a ferry's edges have for `highway`. Their class is unknown."""


def road_class_of(highway: str) -> int:
    """The position in `ROAD_CLASSES` of the first class that a tag, or a list of tags, names."""
    words = re.findall(r"[a-z_]+", highway.lower())
    return next((ROAD_CLASSES.index(word) for word in words if word in TYPICAL_SPEED_KPH), 0)
