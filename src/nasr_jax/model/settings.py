"""Settings of the networks and their losses."""

from dataclasses import dataclass

from nasr_jax.setting import setting


@dataclass(frozen=True)
class ObservableSettings:
    """The network behind g."""

    guided: bool = setting(True, "Show g and h the guide's features. Without them there is no guide.")
    score_by_gru: bool = setting(
        False, "Score a candidate by stepping the GRU and both attentions onto it, instead of by an MLP."
    )
    state_size: int = setting(32, "The size of the GRU's state.", low=1)
    width: int = setting(64, "The width of the layers that read a candidate.", low=1)
    location_size: int = setting(16, "The size of a location's embedding, and of a road's.", low=1)
    user_size: int = setting(16, "The size of a user's embedding.", low=1)
    time_size: int = setting(4, "The size of the weekday's embedding, and of the hour's.", low=1)
    attention: str = setting(
        "both", "Which trajectory attentions the moving state uses.", choices=("none", "intra", "both")
    )
    attention_size: int = setting(8, "The hidden size of the attentions' scores.", low=1)
    attention_window: int = setting(16, "How many earlier steps intra-trajectory attention sees.", low=1)
    history_size: int = setting(5, "How many past trips inter-trajectory attention sees.", low=1)
    history: str = setting(
        "nearest",
        "Which past trips it sees: the latest, or those whose ends are nearest the query's.",
        choices=("latest", "nearest"),
    )
    location_dropout: float = setting(
        0.3, "The chance that training hides a location's embedding.", high=0.99
    )
    encoded_steps: int = setting(48, "A past trip is encoded from this many of its last edges.", low=1)


@dataclass(frozen=True)
class EstimatedSettings:
    """The network behind h, and what it learns."""

    heuristic: str = setting(
        "context_gat",
        "The form of h. The paper calls these i-GAT, o-GAT, SP and ED.",
        choices=("context_gat", "plain_gat", "scalar_product", "euclidean"),
    )
    state_in_heuristic: bool = setting(True, "Give h the moving state.")
    graph_layers: int = setting(1, "Graph attention layers.", low=1, high=3)
    graph_heads: int = setting(2, "Attention heads in each of those layers.", low=1)
    graph_head_size: int = setting(8, "The size of a head.", low=1)
    graph_neighbours: int = setting(4, "A node attends to itself and at most this many next nodes.", low=1)
    value_width: int = setting(32, "The width of h's MLP.", low=1)
    value_target: str = setting(
        "td",
        "What h learns: the n-step TD target, the Monte Carlo return, or the kilometres left (SL).",
        choices=("td", "monte_carlo", "distance"),
    )
    td_steps: int = setting(5, "The n of n-step TD.", low=1)
    discount: float = setting(0.96, "The discount of future costs.", high=1)
    value_trains_locations: bool = setting(False, "Let h's loss move the location embeddings that g shares.")
    anchors: int = setting(
        0, "g and h see the roads' geometry, and distances to this many anchor nodes. With 0 they see none."
    )
    position_attention: bool = setting(True, "In h, each node also hears from the anchors, if there are any.")
    exploration: float = setting(
        0.0,
        "Without a guide, TD learns from routes that g draws, with this chance of a random turn at each "
        "step. With 0 it learns from driven routes.",
        high=1,
    )


@dataclass(frozen=True)
class DestinationSettings:
    """The network that predicts destinations."""

    destination_passes: int = setting(
        16, "Passes that train the network for destinations. With 0, a standard counting rule predicts."
    )
    destination_trips: int = setting(220_000, "The most examples that those passes add up to.", low=1)
    destination_width: int = setting(48, "The width of the network for destinations.", low=1)
    destination_without: str = setting(
        "nothing",
        "A part of that network to leave out, to measure what it adds.",
        choices=("nothing", "gru", "attention", "time"),
    )
