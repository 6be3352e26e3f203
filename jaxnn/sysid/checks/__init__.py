"""Warnings, each with what to try: on the channels, and on the model."""
