"""R's expressions, as formulas and the options of `read` use them. Nothing here runs code."""
