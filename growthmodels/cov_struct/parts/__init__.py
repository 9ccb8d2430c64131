"""The parts that a covariance is composed of, laid out on one data set."""
