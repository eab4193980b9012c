"""PSS/E cases. powerio reads the equipment; these modules find what it passes over, and where each value stands."""
