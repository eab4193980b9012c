"""The part of the MATLAB language that case files use: parsed and evaluated here, never executed."""
