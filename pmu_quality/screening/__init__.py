"""From raw frames to a small summary: dead channels, switching, spikes, gaps and noise."""
