"""Gaps in distant regions add up, while one tree multiplies them. So a large network is solved region by region."""
