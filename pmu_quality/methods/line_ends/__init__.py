"""What SLIC and DBSCAN share: the lines measured at both ends, the plane of their frames, and the verdicts on them."""
