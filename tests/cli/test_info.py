import json

from nasr_jax.cli import main
from tests.training.small import SMALL


def test_a_run_and_its_data_set_are_summarised_without_naming_a_driver(trained_run, town, capsys):
    assert main(["info", str(trained_run), "--format", "json"]) == 0
    run = json.loads(capsys.readouterr().out)
    assert (run["kind"], run["simulated"], run["durations"], run["users"]) == ("run", True, "model", 6)
    assert (sum(run["trips"].values()), run["settings"]["width"]) == (len(town.trips), SMALL["width"])
    assert main(["info", str(trained_run / "dataset")]) == 0
    text = capsys.readouterr().out
    assert text.split()[:3] == ["kind", "data", "set"]
    assert town.users[0] not in text


def test_another_folder_is_refused(tmp_path, capsys):
    assert main(["info", str(tmp_path)]) == 2
    assert "neither a run nor a data set" in capsys.readouterr().err
