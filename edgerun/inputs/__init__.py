"""Files in and out: configs, topologies, the generator, instances and plans."""
