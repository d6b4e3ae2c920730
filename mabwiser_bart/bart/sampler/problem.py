"""The earlier names of `training_set`."""

from .training_set import TrainingSet, make_training_set

Problem = TrainingSet
make_problem = make_training_set
