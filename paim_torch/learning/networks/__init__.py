"""The built-in networks of the neural detector and the neural channel estimator."""
