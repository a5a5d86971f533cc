"""Lifetimes of systems with a known signature."""
