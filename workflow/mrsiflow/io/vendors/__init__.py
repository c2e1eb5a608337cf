"""Scanner formats. Each reader returns a `StoredScan`, and leaves patient fields in the file."""
