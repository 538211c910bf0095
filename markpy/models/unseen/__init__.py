"""The parts of any model that counts the animals that were never seen."""
