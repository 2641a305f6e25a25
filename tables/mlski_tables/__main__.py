from mlski_tables.generate import rebuild

rebuild()
