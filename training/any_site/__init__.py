"""The recipe of the network that serves any site. Start at `trainer.train`."""
