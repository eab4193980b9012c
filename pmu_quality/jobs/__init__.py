"""What the commands that read recordings share: checks of their inputs, and the way of the frames to a worker."""
