"""The formula language: parsing, R's functions, design matrices and links."""
