"""What every stage uses: settings, signals, and the working form of a model."""
