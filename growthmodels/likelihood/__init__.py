"""The one likelihood: its value, derivatives and optimum, on arrays alone."""
