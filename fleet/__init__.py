"""The view of a whole plant, built from what its cells publish on their MQTT broker (docs/plant.md)."""
