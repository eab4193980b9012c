"""From the signals of files to one recording: the map, the units, their checks, and the merge by time."""
