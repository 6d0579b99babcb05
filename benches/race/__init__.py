"""Races proxsplit against other solvers. Start it with the `run` script in this folder."""
