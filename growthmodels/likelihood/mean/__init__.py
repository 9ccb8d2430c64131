"""The mean and the scale of the response, in well-conditioned working coordinates."""
