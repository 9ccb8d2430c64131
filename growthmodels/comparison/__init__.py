"""Compares fits by their likelihoods, and checks that one is a special case of another."""
