"""All the cells of a plant, as their broker tells of them (docs/plant.md)."""
