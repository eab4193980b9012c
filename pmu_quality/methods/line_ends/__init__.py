"""What SLIC and DBSCAN share: the lines measured at both ends, their signal, and the verdicts on them."""
