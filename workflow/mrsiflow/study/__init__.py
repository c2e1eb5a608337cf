"""What a study is: its scans, its settings, its checks and the names of its outputs."""
