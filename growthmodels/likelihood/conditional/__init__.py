"""What a fitted covariance says about some rows, given others."""
