"""The growth curve model in closed form, for complete data, and its exact tests."""
