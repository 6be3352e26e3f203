"""What a record shows before any model is fitted: its pace, spikes, feedback and delays."""
