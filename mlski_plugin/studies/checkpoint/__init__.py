"""A study's record: rows that are appended in transactions, in an SQLite file or in memory."""
