"""The short ways to describe like devices: `[templates]`, `repeat` and `points`."""
