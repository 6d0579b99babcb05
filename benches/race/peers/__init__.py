"""One module per peer, each run in a process of its own by `race.worker`."""
