"""From the time stamps of a file or a DataFrame to evenly spaced samples."""
