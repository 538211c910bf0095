"""From a formula's statements to each parameter's terms and design."""
