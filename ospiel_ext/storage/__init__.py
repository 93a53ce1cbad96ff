"""Policy files, checkpoints and run folders. docs/files.md describes the formats."""
