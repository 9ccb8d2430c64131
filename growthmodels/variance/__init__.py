"""How a fit divides the variance of the response among its sources."""
