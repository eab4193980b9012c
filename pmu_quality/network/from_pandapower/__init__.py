"""A pandapower network as a PYPOWER case, from its tables alone, so that pandapower need not be installed."""
