"""Embeddings of users, locations, roads and times. h reads the same locations, and the rest in the state."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from nasr_jax.model.atlas import road_features
from nasr_jax.model.inputs import Array, City, Query, Segment, row_nodes
from nasr_jax.model.settings import ObservableSettings
from nasr_jax.roads.classes import ROAD_CLASSES

# A trip's rarely seen roads should start near nothing rather than as noise.
FIRST_SPREAD = 0.02
_CLASS_SIZE = 4
CITY_RADIUS_KM = 4.0


class Embeddings(nn.Module):
    """v_u, v_l, v_weekday and v_hour, and with a guide or an atlas also vectors of roads and classes."""

    settings: ObservableSettings
    user_count: int

    @nn.compact
    def __call__(
        self, city: City, query: Query, segment: Segment, *, training: bool
    ) -> tuple[Float[Array, " context"], Float[Array, "rows size"]]:
        """What stays the same through the trip, and what each row adds."""
        settings = self.settings

        def table(name: str, rows: int, size: int) -> jax.Array:
            return jnp.asarray(self.param(name, nn.initializers.normal(FIRST_SPREAD), (rows, size)))

        def hide(vectors: Array) -> jax.Array:
            dropout = nn.Dropout(settings.location_dropout, (-1,), deterministic=not training)
            return jnp.asarray(dropout(vectors))

        locations = table("locations", len(city.xy_km), settings.location_size)
        context: list[Array] = [
            table("users", self.user_count + 1, settings.user_size)[query.user],
            table("weekdays", 7, settings.time_size)[query.weekday],
            table("hours", 24, settings.time_size)[query.hour],
        ]
        # One look-up serves both, because each has a gradient the size of the whole table.
        nodes: Int[Array, " places"] = jnp.append(row_nodes(city, query, segment), query.destination)
        places = hide(locations[nodes])
        context.append(places[-1])
        rows: list[Array] = [places[:-1]]
        on_road = (segment.edge >= 0)[:, None]
        if settings.guided or city.atlas:
            context += [
                city.xy_km[query.destination] / CITY_RADIUS_KM,
                jnp.asarray(query.whole_trip, float)[None],
            ]
            rows += [
                on_road * hide(table("roads", len(city.edge_to), settings.location_size)[segment.edge]),
                on_road
                * table("road_classes", len(ROAD_CLASSES), _CLASS_SIZE)[city.road_class[segment.edge]],
                segment.features,
            ]
        if city.atlas:
            rows.append(on_road * road_features(city, segment.edge, query.destination))
        return jnp.concatenate(context), jnp.concatenate(rows, 1)
