"""Settings of the guide."""

from dataclasses import dataclass

from nasr_jax.setting import setting


@dataclass(frozen=True)
class GuideSettings:
    """How the guide is fitted, and how far it looks."""

    guide_folds: int = setting(
        3,
        "The folds of cross-fitting: a training trip's features come from a guide fitted without it.",
        low=2,
    )
    cost_steps: int = setting(
        200,
        "Adagrad steps that fit the road and turn costs. A large data set raises this up to twofold.",
        low=1,
    )
    cost_batch: int = setting(
        200, "Trips routed in each step. A large data set raises this up to twofold.", low=1
    )
    cost_window: int = setting(45, "The most edges of a trip that are routed at once.", low=2)
    cost_noise: float = setting(0.35, "Sigma of the log-normal noise on edge costs while fitting.", high=2)
    cost_rate: float = setting(0.1, "Adagrad's rate for the logarithm of an edge's cost.")
    turn_rate_m: float = setting(8.0, "Adagrad's rate for a turn's cost.")
    taste_rate: float = setting(0.05, "Adagrad's rate for what a driver or a time of day changes.")
    taste_prior: float = setting(
        10.0, "How strongly a driver's own costs are shrunk towards the fleet's, measured in trips."
    )
    rarity_m: float = setting(30.0, "A turn's cost for each unit of minus its log frequency.")
    lattice_stretch: float = setting(
        1.1,
        "The guide considers routes that cost up to this times the cheapest, plus lattice_margin_m.",
        low=1,
    )
    lattice_margin_m: float = setting(300.0, "The metres that are added to the limit set by lattice_stretch.")
    lattice_edges: int = setting(
        320,
        "The most roads that the guide considers, or four times the cheapest route's if that is more.",
        low=1,
    )
    precedent_pool: int = setting(
        200_000, "Only the latest this many training trips can vote on a query's roads.", low=1
    )
    similar_trips: int = setting(250, "The most past trips that vote on a query's roads.")
    pricing_width: int = setting(32, "The width of the layer that prices a lattice's turns.", low=1)
    pricing_passes: int = setting(
        4, "The passes over the trips that fit the pricing network, within pricing_trips."
    )
    pricing_trips: int = setting(64_000, "The most trips that the pricing network is fitted on.")
    overlap_weight: float = setting(
        10.0, "The pricing network maximises the log likelihood plus this times the expected F1."
    )
