"""The ways to reach sensors: MQTT, Modbus and the user's own Python."""
