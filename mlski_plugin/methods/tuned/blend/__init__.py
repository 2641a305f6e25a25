"""Where polynomials leave much unexplained, kriging is fitted too, and the fits count by their errors."""
