"""Case files, stored formats, and the readers and writers of other programs' files."""
