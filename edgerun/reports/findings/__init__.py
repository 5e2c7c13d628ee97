"""Each kind of finding in a planner's words: what is so, what is proved, and what to do about it."""
