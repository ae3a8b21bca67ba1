"""`--web`: a live page of a run, served on loopback."""
