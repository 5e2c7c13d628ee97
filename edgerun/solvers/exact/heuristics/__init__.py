"""Heuristics only ever offer plans, so none of them bears on a proof."""
