"""Flax modules, and the loops that fit them."""

from ospiel_ext import _moved

memories = _moved.submodule(__name__, "memories")  # an earlier release's path to `buffers`
