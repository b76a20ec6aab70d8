"""What the censuses show without any fit: deaths, recruits, and the effect of a treatment."""
