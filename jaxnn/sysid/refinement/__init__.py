"""Stage 3: fitting a candidate, and then its Kalman gain, to the measured samples."""
