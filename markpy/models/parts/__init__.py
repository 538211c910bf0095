"""The parts of an animal's life: its entry, state, hidden class and observation."""
