"""What a study says: its schema and checks. It reads no file and imports nothing heavy."""
