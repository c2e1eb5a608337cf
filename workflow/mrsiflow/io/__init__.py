"""Readers and writers. Bad input is turned into an `InputError` here."""
