"""The blocks of stimulation or task, their conditions, and the cuts between them."""
