"""From files and DataFrames to a Study. A reader refuses what it would have to guess."""
