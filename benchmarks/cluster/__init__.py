"""`models` beside its peers, on a simulated cluster whose simulations take log-normal times."""
