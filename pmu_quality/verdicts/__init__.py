"""The rules and words by which every method turns its estimates into verdicts."""
