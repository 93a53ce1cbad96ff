"""The entry point for setuptools. The metadata is in pyproject.toml."""

import setuptools

setuptools.setup()
