"""Read the text files that come back from people, spreadsheets and solvers."""
