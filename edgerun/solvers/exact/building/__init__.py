"""Builds the engine's problem from an instance and a goal."""
