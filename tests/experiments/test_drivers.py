from experiments.destinations import ablate
from experiments.movers import follow_movers
from nasr_jax import Router
from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.datasets.trips import Split


def test_an_ablation_trains_another_network_and_leaves_the_run_alone(router):
    before = (router.run.folder / "destinations.npz").read_bytes()
    figures = ablate(router.run, ["attention"], Split.VALID, 40)
    assert figures["attention"]["halfway"]["nasr"] != figures["nothing"]["halfway"]["nasr"]
    assert (router.run.folder / "destinations.npz").read_bytes() == before


def test_predictions_follow_a_driver_who_moves_house_within_two_weeks(trained_run, town):
    city = CitySettings(seed=3, drivers=5, trips=700, days=56, movers=5, moving_day=35)
    simulation, router = simulate(city, network=town.network), Router.load(trained_run, networks=False)
    trips, names = simulation.dataset.trips.in_order(), simulation.dataset.users
    for name in router.users:
        router = router.without_history(name)
    moves = [move._replace(user=town.users[names.index(move.user)]) for move in simulation.moves]
    weeks = follow_movers(router, trips, moves, learns=True)
    assert weeks["week 3"]["new home"] > 0.5 > weeks["week 3"]["old home"]
