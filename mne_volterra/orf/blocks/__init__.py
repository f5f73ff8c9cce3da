"""Find the blocks of stimulation or task, and their conditions."""
