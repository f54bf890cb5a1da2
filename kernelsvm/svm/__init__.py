"""The support vector machine: kernel, objective, solvers and fitted model. Internal."""
