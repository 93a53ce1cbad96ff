"""Regularised Nash dynamics, the learning method of DeepNash."""
