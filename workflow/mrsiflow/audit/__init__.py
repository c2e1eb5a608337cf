"""Testing a method on the user's own scan, by adding known lesions and noise to it."""
