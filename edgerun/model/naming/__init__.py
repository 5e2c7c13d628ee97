"""Parts, flows, units and times in the words of their owner."""
