"""A second import path of `FittedGuide`, which programs may rely on."""

from nasr_jax.guide.guide import FittedGuide

__all__ = ["FittedGuide"]
