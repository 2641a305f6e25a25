"""The tables that go to and come back from people, spreadsheets and solvers."""
