from dataclasses import replace

import pytest

from nasr_jax.cli import main
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.simulator import CitySettings, simulate
from tests.datasets.fleet import fleet, table_of


def test_flags_reach_the_reader_and_the_cutter_and_the_report_is_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    export_dataset(fleet()[0].dataset, tmp_path / "roads")
    (tmp_path / "gps.csv").write_text(table_of(fleet()[1], "who,trip,time,lon,lat"))
    command = "prepare --network roads --traces gps.csv --out own --user-column who --min-nodes 12"
    assert main(command.split()) == 0
    assert capsys.readouterr().out == (tmp_path / "own" / "report.txt").read_text()
    assert Dataset.load("own").trips.sizes.min() == 11


def test_the_demo_takes_its_size_and_seed_from_flags(tmp_path):
    for seed in "01":
        command = ["prepare", "demo", "--nodes", "150", "--trips", "30", "--seed", seed]
        assert main([*command, "--out", str(tmp_path / seed)]) == 0
    first, second = (Dataset.load(tmp_path / seed) for seed in "01")
    assert len(first.trips) == 30
    assert first.fingerprint() != second.fingerprint()


def test_the_demos_drivers_move_house_on_the_day_given(tmp_path):
    command = "prepare demo --nodes 150 --trips 80 --drivers 2 --movers 1 --moving-day 3 --out"
    assert main([*command.split(), str(tmp_path / "city")]) == 0
    moved = CitySettings(nodes=150, trips=80, drivers=2, movers=1, moving_day=3)
    edges = Dataset.load(tmp_path / "city").trips.edges.tolist()
    assert edges == simulate(moved).dataset.trips.edges.tolist()
    assert edges != simulate(replace(moved, moving_day=28)).dataset.trips.edges.tolist()


@pytest.mark.parametrize("arguments", ["mine", "demo --stop-s soon", "demo --trips 0"])
def test_a_mistake_is_one_line_and_status_2(tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.chdir(tmp_path)
    assert main(["prepare", *arguments.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
