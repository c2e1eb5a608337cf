"""Linear image formation, parallel imaging and resampling, which several stages share."""
