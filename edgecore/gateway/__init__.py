"""The live gateway: `loop.py` joins its parts, and docs/architecture.md has a map of them."""
