"""One reader for each format of model file.

Each reader takes a file's path and its bytes, and returns `Contents` in the file's own units. It
raises `UnreadableError` for a cause that the user can remedy, and any other exception for a damaged
file. `meshes.read_model` turns both into an `InputError`.
"""
