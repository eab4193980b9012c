"""MATPOWER's case files. The MATLAB in a .m file is parsed and evaluated here, never executed."""
