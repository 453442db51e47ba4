"""MQTT as a source and an actuator: connecting, messages in and messages out."""
