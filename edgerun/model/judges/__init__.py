"""What is said of a plan, from the instance alone: by the evaluator, by simulation, and in warnings."""
