"""Pairs of lifetimes under the Marshall–Olkin shock model."""
