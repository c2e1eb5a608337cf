"""Simulated heads, scans and studies with known truth."""
