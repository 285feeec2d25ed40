"""A Modbus TCP server in front of a slow device. `proxy.py` is the place to start reading."""
