"""The models that users make. Each family is a recipe that names its parts."""
