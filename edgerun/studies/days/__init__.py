"""`day`: a plan for each period, and the changeovers between them."""
