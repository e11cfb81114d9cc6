"""A second import path of `runs.settings`, which programs may rely on."""

from nasr_jax.runs.settings import (
    PRESETS,
    ExampleSettings,
    SearchSettings,
    Settings,
    TrainingSettings,
    preset_settings,
)

__all__ = ["PRESETS", "ExampleSettings", "SearchSettings", "Settings", "TrainingSettings", "preset_settings"]
