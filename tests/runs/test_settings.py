import subprocess
import sys

import pytest

from nasr_jax import InputError
from nasr_jax.cli import main
from nasr_jax.runs.settings import PRESETS, Settings, preset_settings


def test_names_are_unique_and_every_preset_survives_being_stored():
    assert len(Settings().to_dict()) == len(list(Settings().declared()))
    for preset in PRESETS:
        assert Settings().changed(preset_settings(preset).to_dict()) == preset_settings(preset)


def test_values_are_read_in_their_types():
    settings = preset_settings(
        "paper", {"epochs": "7", "discount": "1", "guided": "True", "attention": "NONE"}
    )
    assert (settings.training.epochs, settings.estimated.discount) == (7, 1.0)
    assert (settings.observable.guided, settings.observable.attention) == (True, "none")


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ("epoch=3", "Did you mean epochs"),
        ("epochs=2.5", "whole number from 1 up"),
        ("discount=1.5", "from 0 to 1"),
        ("learning_rate=nan", "a number from 0 up"),
        ("guided=maybe", "true or false"),
        ("attention=all", "one of none, intra, both"),
    ],
)
def test_a_bad_setting_is_one_line_and_status_2(pair, message, capsys, tmp_path):
    assert main(["train", "demo", "--out", str(tmp_path / "run"), "--set", pair]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_an_unknown_preset_is_refused():
    with pytest.raises(InputError, match="default or paper"):
        preset_settings("best")


def test_every_setting_is_listed(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--list-settings"])
    assert [line.partition("=")[0] for line in capsys.readouterr().out.splitlines()[::2]] == list(
        Settings().to_dict()
    )


def test_a_reader_that_stops_early_causes_no_traceback():
    command = [sys.executable, "-m", "nasr_jax.cli", "train", "--list-settings"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
