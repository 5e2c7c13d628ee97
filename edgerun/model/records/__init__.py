"""The data of instances, questions and plans, and the kinds of value that they hold."""
