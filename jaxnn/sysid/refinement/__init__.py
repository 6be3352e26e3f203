"""Fitting a candidate, its noise, its delays and its Kalman gain to the measured samples."""
