"""Settings of the guide."""

from dataclasses import dataclass

from nasr_jax.setting import setting


@dataclass(frozen=True)
class GuideSettings:
    """How the guide is fitted, and how far it looks."""

    guide_folds: int = setting(3, "A training trip is described by a guide fitted to the other folds.", low=2)
    cost_steps: int = setting(200, "Adagrad steps that fit the edge and turn costs.", low=1)
    cost_batch: int = setting(200, "Trips routed in each step. Many trips raise both up to twofold.", low=1)
    cost_window: int = setting(45, "The most edges of a trip that are routed at once.", low=2)
    cost_noise: float = setting(0.35, "Sigma of the log-normal noise on edge costs while fitting.", high=2)
    cost_rate: float = setting(0.1, "Adagrad's rate for the logarithm of an edge's cost.")
    turn_rate_m: float = setting(8.0, "Adagrad's rate for a turn's cost.")
    taste_rate: float = setting(0.05, "Adagrad's rate for what a driver or a time of day changes.")
    taste_prior: float = setting(10.0, "How strongly tastes are held to zero, in trips.")
    rarity_m: float = setting(30.0, "A turn's cost for each unit of minus its log frequency.")
    lattice_stretch: float = setting(
        1.1, "The lattice holds routes up to this times the best's cost...", low=1
    )
    lattice_margin_m: float = setting(300.0, "...plus this much.")
    lattice_edges: int = setting(
        320, "It stops at this many edges, or four times the best route's if that is more.", low=1
    )
    precedent_pool: int = setting(200_000, "Precedents come from the latest this many trips.", low=1)
    similar_trips: int = setting(250, "The most precedents that vote on a query's roads.")
    pricing_width: int = setting(32, "The width of the layer that prices a lattice's turns.", low=1)
    pricing_passes: int = setting(4, "It is fitted in this many passes over the trips...")
    pricing_trips: int = setting(64_000, "...or on this many trips, whichever is less.")
    overlap_weight: float = setting(10.0, "It maximises log likelihood + this * the expected F1.")
