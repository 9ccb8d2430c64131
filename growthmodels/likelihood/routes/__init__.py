"""The ways of computing the likelihood, each fast for one kind of covariance or of times."""
