"""A planner's questions, each answered by many runs: a day, failures, and growth."""
