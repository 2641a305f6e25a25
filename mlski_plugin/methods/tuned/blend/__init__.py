"""Where polynomials leave much unexplained, networks are fitted too, and the fits count by their errors."""
