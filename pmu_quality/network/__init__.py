"""The network: a case as named arrays, its phase matrices and its power flow."""
